//! A statement that is prepared, and a *portal*: one that has its values, and perhaps a result that is partly read.

use std::{cell::OnceCell, collections::HashMap, rc::Rc, sync::Arc};

use super::{
    cursor::Cursor,
    failure::{Failure, Outcome, code},
    limits,
    sql::command::Command,
    types::{self, Field, Formats, PgType},
};
use crate::{base::text::quoted, value::expr::datum::Datum};

pub(super) struct Statement {
    /// `None` if it is empty.
    pub command: Option<Command>,
    /// For each parameter, the type that the client gave, or that it is cast to.
    pub declared: Vec<Option<PgType>>,
    /// The types of all parameters, once they have been inferred.
    pub inferred: OnceCell<Vec<PgType>>,
    /// The columns that the client was told of. It may not ask again, so all results must have them.
    pub promised: OnceCell<Arc<[Field]>>,
    bytes: usize,
}

pub(super) struct Portal {
    pub statement: Rc<Statement>,
    pub values: Vec<Datum<'static>>,
    pub formats: Formats,
    pub result: Option<Cursor>,
    pub outlasts_transaction: bool,
}

impl Statement {
    pub(super) fn new(command: Option<Command>, mut declared: Vec<Option<PgType>>) -> Rc<Self> {
        let query = command.as_ref().and_then(Command::query);
        declared.resize(declared.len().max(query.map_or(0, |own| own.parameters)), None);
        for (at, name) in query.iter().flat_map(|own| &own.casts) {
            declared[*at] = declared[*at].take().or_else(|| types::named(name).cloned());
        }
        let bytes = query.map_or(0, |own| own.text.len()) + size_of_val(&declared[..]);
        Rc::new(Self { command, declared, inferred: OnceCell::new(), promised: OnceCell::new(), bytes })
    }

    /// Gives a result the columns that were promised. A replaced index may have others.
    pub(super) fn keep_promise(&self, result: &mut Cursor) -> Outcome<()> {
        let Some(promised) = self.promised.get() else { return Ok(()) };
        if !promised.iter().map(|field| &field.name).eq(result.fields.iter().map(|field| &field.name)) {
            return Err(types::changed_result());
        }
        result.fields = promised.clone();
        Ok(())
    }
}

impl Portal {
    pub(super) fn new(statement: Rc<Statement>, values: Vec<Datum<'static>>, formats: Formats) -> Self {
        Self { statement, values, formats, result: None, outlasts_transaction: false }
    }
}

/// By their names. The one with the empty name is replaced by the next.
#[derive(Default)]
pub(super) struct Statements(pub HashMap<String, Rc<Statement>>);

/// The same for portals, among which are the cursors of `DECLARE`.
#[derive(Default)]
pub(super) struct Portals(pub HashMap<String, Portal>);

impl Statements {
    pub(super) fn add(&mut self, name: String, statement: Rc<Statement>) -> Outcome<()> {
        if !name.is_empty() {
            if self.0.contains_key(&name) {
                return Err(Failure::new(
                    code::DUPLICATE_PSTATEMENT,
                    format!("the prepared statement {} already exists", quoted(&name)),
                ));
            }
            limits::STATEMENTS.check(self.0.len() + 1)?;
            limits::STATEMENT_BYTES.check(
                self.0.iter().chain([(&name, &statement)]).map(|(name, own)| name.len() + own.bytes).sum(),
            )?;
        }
        self.0.insert(name, statement);
        Ok(())
    }

    pub(super) fn get(&self, name: &str) -> Outcome<Rc<Statement>> {
        let unknown = || {
            Failure::new(
                code::UNDEFINED_PSTATEMENT,
                format!("prepared statement {} does not exist", quoted(name)),
            )
        };
        self.0.get(name).cloned().ok_or_else(unknown)
    }
}

impl Portals {
    pub(super) fn add(&mut self, name: String, portal: Portal) -> Outcome<()> {
        if !name.is_empty() {
            if self.0.contains_key(&name) {
                return Err(Failure::new(
                    code::DUPLICATE_CURSOR,
                    format!("the cursor {} already exists", quoted(&name)),
                ));
            }
            limits::PORTALS.check(self.0.len() + 1)?;
            let bytes = |(name, own): (&String, &Portal)| {
                let texts = own.values.iter().filter_map(|value| Some(value.value().kept()?.len()));
                name.len() + own.statement.bytes + size_of_val(&own.values[..]) + texts.sum::<usize>()
            };
            limits::PORTAL_BYTES.check(self.0.iter().chain([(&name, &portal)]).map(bytes).sum())?;
        }
        self.0.insert(name, portal);
        Ok(())
    }

    /// It is put back after its use, so that its statement can reach the others meanwhile.
    pub(super) fn take(&mut self, name: &str) -> Outcome<(String, Portal)> {
        self.0.remove_entry(name).ok_or_else(|| {
            Failure::new(code::UNDEFINED_CURSOR, format!("cursor {} does not exist", quoted(name)))
        })
    }
}
