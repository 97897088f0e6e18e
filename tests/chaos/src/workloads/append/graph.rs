//! Finds a cycle among the dependencies of transactions, in linear time and without recursion.

use std::collections::VecDeque;

/// Why one transaction must come before another. Each kind is needed for a weaker anomaly than the one before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Dependency {
    /// The second appended directly after the first.
    WriteWrite,
    /// The second read what the first appended.
    WriteRead,
    /// The first read a list that lacked the second's append.
    ReadWrite,
    /// The first ended before the second began.
    RealTime,
}

/// The edges that leave each node.
pub struct Graph(Vec<Vec<(usize, Dependency)>>);

impl Graph {
    pub fn new(nodes: usize) -> Self {
        Self(vec![Vec::new(); nodes])
    }

    pub fn add_node(&mut self) -> usize {
        self.0.push(Vec::new());
        self.0.len() - 1
    }

    pub fn link(&mut self, from: usize, to: usize, dependency: Dependency) {
        if from != to {
            self.0[from].push((to, dependency));
        }
    }

    /// A cycle of dependencies up to `limit`, as each node with the edge that leaves it.
    pub fn cycle(&self, limit: Dependency) -> Option<Vec<(usize, Dependency)>> {
        let start = self.node_on_a_cycle(limit)?;
        let (mut arrivals, mut queue) = (vec![None; self.0.len()], VecDeque::from([start]));
        while let Some(node) = queue.pop_front().filter(|_| arrivals[start].is_none()) {
            for &(next, dependency) in self.0[node].iter().filter(|(_, dependency)| *dependency <= limit) {
                if arrivals[next].is_none() {
                    arrivals[next] = Some((node, dependency));
                    queue.push_back(next);
                }
            }
        }
        let back = |&(node, _): &(usize, Dependency)| arrivals[node].filter(|_| node != start);
        let mut cycle: Vec<_> = std::iter::successors(arrivals[start], back).collect();
        cycle.reverse();
        Some(cycle)
    }

    fn node_on_a_cycle(&self, limit: Dependency) -> Option<usize> {
        let (mut is_visited, mut is_on_path) = (vec![false; self.0.len()], vec![false; self.0.len()]);
        for root in 0..self.0.len() {
            let mut path = vec![(root, self.0[root].iter())];
            while let Some((node, edges)) = path.last_mut() {
                (is_visited[*node], is_on_path[*node]) = (true, true);
                match edges.find(|(_, dependency)| *dependency <= limit) {
                    Some(&(next, _)) if is_on_path[next] => return Some(next),
                    Some(&(next, _)) if is_visited[next] => {}
                    Some(&(next, _)) => path.push((next, self.0[next].iter())),
                    None => {
                        is_on_path[*node] = false;
                        path.pop();
                    }
                }
            }
        }
        None
    }
}
