//! The extended protocol, in which a statement is parsed, described, bound to values and executed by messages of their own.

use std::sync::Arc;

use pgwire::messages::{
    data::{NoData, ParameterDescription},
    extendedquery::{
        Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
        TARGET_TYPE_BYTE_PORTAL, TARGET_TYPE_BYTE_STATEMENT,
    },
};

use super::Connection;
use crate::{
    base::text::counted,
    value::expr::datum::Datum,
    wire::{
        failure::{Failure, Outcome, code},
        sql,
        statement::{Portal, Statement},
        types::{self, Field, Formats, PgType, parameters},
    },
};

impl Connection<'_> {
    pub(super) fn parse(&mut self, parse: Parse) -> Outcome<()> {
        let mut commands = sql::commands(&parse.query);
        let command = commands.next().transpose()?;
        if commands.next().is_some() {
            return Err(Failure::new(
                code::SYNTAX_ERROR,
                "cannot insert multiple commands into a prepared statement",
            ));
        }
        let declared =
            parse.type_oids.iter().map(|&oid| PgType::from_oid(oid).filter(|own| *own != PgType::UNKNOWN));
        self.statements.add(parse.name.unwrap_or_default(), Statement::new(command, declared.collect()))?;
        self.socket.send(ParseComplete::new())
    }

    pub(super) fn bind(&mut self, bind: Bind) -> Outcome<()> {
        let statement = self.statements.get(&bind.statement_name.unwrap_or_default())?;
        let (given, formats) = (bind.parameters.len(), Formats::new(bind.parameter_format_codes)?);
        if given != statement.declared.len() {
            let taken = counted(statement.declared.len() as u128, "parameter");
            return Err(Failure::violation(format!("the statement takes {taken}, but was given {given}")));
        }
        formats.check_fits(given)?;
        let value = |(at, bytes): (usize, &Option<bytes::Bytes>)| match (bytes, &statement.declared[at]) {
            (None, _) => Ok(Datum::NULL),
            (Some(bytes), declared) if !formats.is_binary(at) => {
                parameters::from_text(bytes, declared.as_ref())
            }
            (Some(bytes), Some(declared)) => parameters::from_binary(bytes, declared),
            (Some(bytes), None) => parameters::from_binary(bytes, &self.parameter_types(&statement)?[at]),
        };
        let values = bind.parameters.iter().enumerate().map(value).collect::<Outcome<_>>()?;
        let portal = Portal::new(statement, values, Formats::new(bind.result_column_format_codes)?);
        self.portals.add(bind.portal_name.unwrap_or_default(), portal)?;
        self.socket.send(BindComplete::new())
    }

    pub(super) fn describe(&mut self, describe: Describe) -> Outcome<()> {
        let name = describe.name.unwrap_or_default();
        self.reader.start();
        let (statement, fields, formats) = if is_of_a_statement(describe.target_type)? {
            let statement = self.statements.get(&name)?;
            let fields = self.signature_of(&statement)?;
            let oids = self.parameter_types(&statement)?.iter().map(PgType::oid).collect();
            self.socket.send(ParameterDescription::new(oids))?;
            (statement, fields, Formats::default())
        } else {
            self.with_portal(&name, |this, portal| {
                Ok((portal.statement.clone(), this.fields_of(portal)?, portal.formats.clone()))
            })?
        };
        let Some(fields) = fields else { return self.socket.send(NoData::new()) };
        // The columns of a `FETCH` or an `EXECUTE` are those of whatever has the name then.
        let fields: &Arc<[Field]> = match statement.command {
            Some(sql::command::Command::Query(_)) => statement.promised.get_or_init(|| fields),
            _ => &fields,
        };
        self.socket.send(types::description(fields, &formats))
    }

    pub(super) fn execute_portal(&mut self, execute: Execute) -> Outcome<()> {
        let most_rows = u32::try_from(execute.max_rows).ok().filter(|&rows| rows > 0);
        self.reader.start();
        self.with_portal(&execute.name.unwrap_or_default(), |this, portal| this.execute(portal, most_rows))
    }

    pub(super) fn close(&mut self, close: Close) -> Outcome<()> {
        let name = close.name.unwrap_or_default();
        if is_of_a_statement(close.target_type)? {
            self.statements.0.remove(&name);
        } else {
            self.portals.0.remove(&name);
        }
        self.socket.send(CloseComplete::new())
    }

    fn with_portal<T>(
        &mut self,
        name: &str,
        work: impl FnOnce(&mut Self, &mut Portal) -> Outcome<T>,
    ) -> Outcome<T> {
        let (name, mut portal) = self.portals.take(name)?;
        let outcome = work(self, &mut portal);
        self.portals.0.entry(name).or_insert(portal);
        outcome
    }

    fn parameter_types<'s>(&mut self, statement: &'s Statement) -> Outcome<&'s [PgType]> {
        if statement.inferred.get().is_none() {
            self.signature_of(statement)?;
        }
        Ok(statement.inferred.get().map_or(&[], Vec::as_slice))
    }
}

fn is_of_a_statement(target: u8) -> Outcome<bool> {
    match target {
        TARGET_TYPE_BYTE_STATEMENT => Ok(true),
        TARGET_TYPE_BYTE_PORTAL => Ok(false),
        _ => Err(Failure::violation("a message is about a statement or a portal")),
    }
}
