//! A whole run from one seed: a topology, settings, a workload, and faults that overlap.

use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::nemesis::Nemesis;
use crate::world::{Fleet, Settings, Shape};

/// Faults begin for this long, and each then takes its course.
const STORM: Duration = Duration::from_secs(7);

pub fn random(seed: u64) -> Fleet {
    let mut random = StdRng::seed_from_u64(seed);
    let (shape, settings) = (draw_shape(&mut random), Settings::draw(&mut random));
    // Without coordinators, a second data node would be given nothing.
    let has_coordinators = shape.0.values().any(|replica| replica.data_nodes.len() > 1) || random.random_bool(0.5);
    let mut fleet = match has_coordinators {
        true => Fleet::new(&shape, settings, random),
        false => Fleet::without_coordinators(&shape, settings, random),
    };
    let nemesis = Nemesis::new(&mut fleet, shape);
    // The others meet their first faults while the cluster is being founded.
    if fleet.random.random_bool(0.85) {
        fleet.wait_until_whole();
    }
    nemesis.rage(&mut fleet, STORM);
    fleet.verify()
}

fn draw_shape(random: &mut StdRng) -> Shape {
    let mut shape = Shape::new(match random.random_range(0..20) {
        0 => &[2],
        1 => &[2, 1],
        2 => &[1, 1, 1, 1],
        3 => &[1, 1, 1, 1, 1],
        4..7 => &[2, 1, 1],
        7..10 => &[2, 2, 2],
        _ => &[1, 1, 1],
    });
    if random.random_bool(0.2) {
        shape.prefer(random.random_range(1..=shape.0.len() as u32));
    }
    if random.random_bool(0.25) { shape.with_query_node() } else { shape }
}
