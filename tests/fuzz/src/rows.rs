//! Damage to one row of a table: two bytes choose the row, one what happens to it, and the rest are its new bytes.

use bytes::Bytes;

use crate::Input;

const NEW_VALUE: u8 = 0;
const NEW_KEY: u8 = 1;
const LOST: u8 = 2;

/// A key and a value, with what else places them.
#[derive(Clone)]
pub struct Row<T> {
    pub place: T,
    pub key: Bytes,
    pub value: Bytes,
}

/// `rows`, after the damage that `input` describes.
pub fn damaged<T: Clone>(rows: &[Row<T>], input: &[u8]) -> Vec<Row<T>> {
    let mut rows = rows.to_vec();
    if let [high, low, action, bytes @ ..] = input {
        let index = usize::from(u16::from_be_bytes([*high, *low])) % rows.len();
        match action % (LOST + 1) {
            NEW_VALUE => rows[index].value = Bytes::copy_from_slice(bytes),
            NEW_KEY => rows[index].key = Bytes::copy_from_slice(bytes),
            _ => drop(rows.remove(index)),
        }
    }
    rows
}

/// The inputs that give each row the key or the value that it has, and those that lose it.
pub fn examples<T>(rows: &[Row<T>]) -> Vec<Input> {
    let inputs = rows.iter().zip(0_u16..).flat_map(|(row, index)| {
        let actions = [(NEW_VALUE, &row.value[..]), (NEW_KEY, &row.key[..]), (LOST, &[][..])];
        actions.map(|(action, bytes)| [&index.to_be_bytes()[..], &[action], bytes].concat())
    });
    inputs.collect()
}
