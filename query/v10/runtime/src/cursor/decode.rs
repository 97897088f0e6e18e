//! Reading what the encoder wrote. The signature has been checked, but nothing here relies on that.

use bytes::Bytes;
use dunlin_model::{CollectionId, Date, Object, Reference, Role, Selection, Text, Time, Timestamp, Value, limits};
use dunlin_syntax::{Source, parse_printed_lambda};

use super::{Cursor, Token, role_tag, step_tag, value_tag};
use crate::evaluate::Variable;
use crate::failure::Site;
use crate::function::Closure;
use crate::limits::{MAX_CURSOR_DEPTH, with_stack};
use crate::set::{Scan, Step};
use crate::stored::UserFunction;
use crate::{Document, EventSource, Failure, Interpreter, Ordering, Result, Set, Stage, deleted_collection};

pub(super) struct Decoder<'a> {
    interpreter: Interpreter<'a>,
    token: &'a Token,
    rest: &'a [u8],
    depth: usize,
}

fn valid<T>(part: Option<T>) -> Result<T> {
    part.ok_or_else(Failure::invalid_cursor)
}

impl<'a> Decoder<'a> {
    pub(super) fn new(interpreter: Interpreter<'a>, token: &'a Token) -> Self {
        Self { interpreter, token, rest: &token.body, depth: 0 }
    }

    /// The page size, the set and the role that made the cursor.
    pub(super) fn finish(mut self) -> Result<(usize, Set, Role)> {
        let (size, set, maker) = (self.page_size()?, self.set()?, self.maker()?);
        valid(self.rest.is_empty().then_some((size, set, maker)))
    }

    fn maker(&mut self) -> Result<Role> {
        valid(match self.rest.split_off_first().copied() {
            None => Some(Role::Admin),
            Some(role_tag::SERVER) => Some(Role::Server),
            Some(role_tag::SERVER_READ_ONLY) => Some(Role::ServerReadOnly),
            Some(role_tag::USER) => Some(Role::User(self.integer()?)),
            Some(role_tag::OTHER) => Some(Role::Client),
            Some(_) => None,
        })
    }

    /// The source of an event token, which has no page size.
    pub(super) fn finish_event_source(mut self) -> Result<EventSource> {
        valid((self.integer::<usize>()? == 0).then_some(()))?;
        let source = self.event_source()?;
        valid(self.rest.is_empty().then_some(source))
    }

    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        valid((self.depth < MAX_CURSOR_DEPTH).then_some(()))?;
        self.depth += 1;
        let part = with_stack(|| read(self));
        self.depth -= 1;
        part
    }

    fn byte(&mut self) -> Result<u8> {
        valid(self.rest.split_off_first().copied())
    }

    fn flag(&mut self) -> Result<bool> {
        Ok(self.byte()? != 0)
    }

    fn integer<T: TryFrom<i128>>(&mut self) -> Result<T> {
        let mut zigzag = 0;
        for shift in (0..u128::BITS).step_by(7) {
            let byte = self.byte()?;
            zigzag |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return valid(T::try_from((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed()).ok());
            }
        }
        valid(None)
    }

    fn page_size(&mut self) -> Result<usize> {
        valid(Some(self.integer()?).filter(|size| (1..=limits().set_elements).contains(size)))
    }

    fn blob(&mut self) -> Result<&'a [u8]> {
        let length: usize = self.integer()?;
        valid(self.rest.split_off(..length))
    }

    fn text(&mut self) -> Result<&'a str> {
        valid(str::from_utf8(self.blob()?).ok())
    }

    fn optional<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<Option<T>> {
        self.flag()?.then(|| read(self)).transpose()
    }

    /// Each item takes at least a byte, so a false count runs out of input before it runs out of memory.
    fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.integer::<usize>()?).map(|_| read(self)).collect()
    }

    fn time(&mut self) -> Result<Option<Timestamp>> {
        self.optional(|this| this.integer().map(Timestamp::from_micros))
    }

    fn value(&mut self) -> Result<Value> {
        use value_tag::*;
        self.nested(|this| {
            Ok(match this.byte()? {
                NULL => Value::Null,
                BOOLEAN => Value::Boolean(this.flag()?),
                INT => Value::Int(this.integer()?),
                LONG => Value::Long(this.integer()?),
                DOUBLE => Value::Double(f64::from_bits(this.integer()?)),
                STRING => this.text()?.into(),
                BYTES => this.blob()?.into(),
                TIME => Value::Time(valid(Time::from_nanos(this.integer()?))?),
                TRANSACTION_TIME => this.token.snapshot.into(),
                DATE => Value::Date(valid(Date::from_days(this.integer()?))?),
                UUID => Value::Uuid(this.integer::<i128>()?.cast_unsigned()),
                ID => Value::Id(this.integer()?),
                ARRAY => this.list(Self::value)?.into(),
                OBJECT => Object::from_iter(this.list(|this| Ok((this.text()?, this.value()?)))?).into(),
                DOCUMENT => this.document()?.into(),
                MODULE => valid(this.interpreter.library().global(this.text()?).cloned())?,
                COLLECTION => {
                    let (id, name) = (CollectionId(this.integer()?), this.text()?);
                    this.interpreter.collection_value(id, name.into())
                }
                DELETED_COLLECTION => deleted_collection(),
                EVENT_SOURCE => this.event_source()?.into(),
                CLOSURE => Value::runtime(this.closure()?),
                METHOD => this.method()?,
                USER_FUNCTION => {
                    let (id, name) = (this.integer()?, this.text()?);
                    UserFunction::value(name, valid(this.interpreter.schema().function_by_id(id))?)
                }
                SET => this.set()?.into(),
                CURSOR => {
                    // One that was waiting for its time was made by the same transaction as the one around it.
                    let snapshot = Timestamp::from_micros(this.integer()?);
                    let snapshot = if snapshot == Timestamp::PENDING { this.token.snapshot } else { snapshot };
                    Value::runtime(Cursor(Token { snapshot, body: this.blob()?.into(), key: this.token.key }))
                }
                _ => return valid(None),
            })
        })
    }

    fn document(&mut self) -> Result<Document> {
        let (collection, id) = (CollectionId(self.integer()?), self.integer()?);
        let reference = match self.optional(Self::text)? {
            Some(name) => Reference::named(collection, id, name),
            None => Reference::new(collection, id),
        };
        Ok(Document::at(reference, self.time()?))
    }

    fn closure(&mut self) -> Result<Closure> {
        self.interpreter.check_deadline()?;
        let lambda = valid(parse_printed_lambda(&Source::new(Site::UNSEEN, self.text()?)).ok())?;
        Ok(Closure { lambda, captured: self.list(|this| Ok(Variable::new(this.text()?.into(), this.value()?)))? })
    }

    fn method(&mut self) -> Result<Value> {
        let (name, receiver) = (self.text()?, self.value()?);
        match self.interpreter.library().global(name) {
            Some(function) if receiver.is_null() => Ok(function.clone()),
            _ => valid(self.interpreter.field(&receiver, name)?),
        }
    }

    fn event_source(&mut self) -> Result<EventSource> {
        use dunlin_model::Step::{Field, Index};
        let step = |this: &mut Self| Ok(if this.flag()? { Field(this.text()?.into()) } else { Index(this.integer()?) });
        Ok(EventSource { fields: self.list(|this| this.list(step).map(dunlin_model::Path))?, set: self.set()? })
    }

    fn stage(&mut self) -> Result<Stage> {
        Ok(Stage { time: self.time()?, function: self.value()?, location: None })
    }

    fn set(&mut self) -> Result<Set> {
        use step_tag::*;
        self.nested(|this| {
            Ok(match this.byte()? {
                ELEMENTS => Set::from_array(this.list(Self::value)?.into()),
                SEQUENCE => Set::sequence(this.integer()?..this.integer()?),
                SCAN => Set::new(Step::Scan(this.scan()?)),
                CONCAT => Set::new(Step::Concat(this.list(Self::set)?)),
                REVERSE => this.set()?.reverse(),
                DISTINCT => this.set()?.distinct(),
                TAKE => this.integer().and_then(|count| Ok(this.set()?.take(count)))?,
                DROP => this.integer().and_then(|count| Ok(this.set()?.skip(count)))?,
                PAGE_SIZE => this.page_size().and_then(|size| Ok(this.set()?.with_page_size(size)))?,
                ORDER => this.set()?.order(this.list(Self::ordering)?),
                FILTER => this.set()?.filter(this.stage()?),
                GROUP => this.set()?.group_by(this.stage()?),
                MAP => this.set()?.map(this.stage()?),
                FLAT_MAP => this.set()?.flat_map(this.stage()?),
                _ => return valid(None),
            })
        })
    }

    fn ordering(&mut self) -> Result<Ordering> {
        Ok(Ordering { is_descending: self.flag()?, accessor: self.stage()? })
    }

    fn scan(&mut self) -> Result<Scan> {
        let (time, is_reversed) = (self.time()?, self.flag()?);
        let after = self.optional(Self::blob)?.map(Bytes::copy_from_slice);
        let selection = Selection {
            collection: CollectionId(self.integer()?),
            index: self.optional(Self::text)?.map(Text::new),
            terms: self.list(Self::value)?,
            from: self.list(Self::value)?,
            to: self.list(Self::value)?,
        };
        if selection.index.is_some() {
            self.interpreter.check_index_read(selection.collection)?;
        }
        Ok(Scan { selection: selection.into(), time, is_reversed, after, location: None })
    }
}
