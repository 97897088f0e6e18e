//! The arguments that choose a part of a list.

use std::ops::Bound;

use dunlin_model::{Schema, Value, limits};
use dunlin_v4_values::{Failure, Result};

use crate::cursor::{self, Side};
use crate::limits::DEFAULT_PAGE_SIZE;

/// Up to `size` elements between two FQL cursors.
#[derive(Debug)]
pub(crate) struct Paging {
    pub(crate) size: usize,
    pub(crate) from: Bound<Value>,
    pub(crate) to: Bound<Value>,
    /// Whether they are the last of those elements, and not the first.
    pub(crate) is_backward: bool,
}

impl Paging {
    /// The first element.
    pub(super) const FIRST: Self = Self { size: 1, from: Bound::Unbounded, to: Bound::Unbounded, is_backward: false };

    /// Takes `_size` and `_cursor` from the front of `arguments`.
    pub(super) fn of_page(schema: &Schema, arguments: &mut Vec<Value>) -> Result<Self> {
        let [size, cursor] = take(arguments);
        let paging = Self { size: read_size("_size", &size)?.unwrap_or(DEFAULT_PAGE_SIZE), ..Self::FIRST };
        Ok(match read_cursor(schema, "_cursor", &cursor)? {
            None => paging,
            Some((Side::After, place)) => Self { from: Bound::Included(place), ..paging },
            Some((Side::Before, place)) => Self { to: Bound::Excluded(place), is_backward: true, ..paging },
        })
    }

    /// Takes `first`, `after`, `last` and `before` from the front of `arguments`.
    pub(super) fn of_connection(schema: &Schema, arguments: &mut Vec<Value>) -> Result<Self> {
        let [first, after, last, before] = take(arguments);
        let (first, last) = (read_size("first", &first)?, read_size("last", &last)?);
        if first.is_some() && last.is_some() {
            return Err(Failure::invalid_argument("Give 'first' or 'last', but not both."));
        }
        let bound = |name, value| {
            read_cursor(schema, name, value).map(|it| it.map_or(Bound::Unbounded, |(_, place)| Bound::Excluded(place)))
        };
        let is_backward = last.is_some() || first.is_none() && after.is_null() && !before.is_null();
        let size = first.or(last).unwrap_or(DEFAULT_PAGE_SIZE);
        Ok(Self { size, from: bound("after", &after)?, to: bound("before", &before)?, is_backward })
    }

    /// The cursor that it starts from.
    pub(crate) fn after(&self) -> Option<&Value> {
        place(&self.from)
    }

    /// The cursor that it ends at.
    pub(crate) fn before(&self) -> Option<&Value> {
        place(&self.to)
    }
}

fn place(bound: &Bound<Value>) -> Option<&Value> {
    match bound {
        Bound::Included(place) | Bound::Excluded(place) => Some(place),
        Bound::Unbounded => None,
    }
}

fn take<const N: usize>(arguments: &mut Vec<Value>) -> [Value; N] {
    let mut taken = arguments.drain(..N);
    std::array::from_fn(|_| taken.next().unwrap_or_default())
}

fn read_size(name: &str, size: &Value) -> Result<Option<usize>> {
    let most = limits().v4_page_size;
    let read = |size: i64| {
        let size = usize::try_from(size).ok().filter(|size| *size <= most);
        size.ok_or_else(|| Failure::invalid_argument(format!("'{name}' must be between 0 and {most}.")))
    };
    size.as_integer().map(read).transpose()
}

fn read_cursor(schema: &Schema, name: &str, cursor: &Value) -> Result<Option<(Side, Value)>> {
    let invalid = || Failure::invalid_argument(format!("'{name}' is not a valid cursor."));
    cursor.as_str().map(|cursor| cursor::decode(schema, cursor).ok_or_else(invalid)).transpose()
}
