//! Carrying a statement out.

use std::sync::Arc;

use pgwire::messages::{
    data::MESSAGE_TYPE_BYTE_DATA_ROW,
    extendedquery::PortalSuspended,
    response::{CommandComplete, EmptyQueryResponse, TransactionStatus},
};

use super::Connection;
use crate::{
    base::text::{counted, quoted},
    value::{Value, expr::datum::Datum},
    wire::{
        copy,
        cursor::Cursor,
        failure::{Failure, Outcome, code},
        querying::plan_fields,
        sql::{
            command::{Assignment, Command, Direction},
            query::Query,
        },
        statement::{Portal, Statement},
        types::{self, Field, Formats, PgType, parameters},
    },
};

impl Connection<'_> {
    /// The columns of its rows, if it has any. A query is run for that, which reads no row yet if positions answer it.
    pub(super) fn fields_of(&mut self, portal: &mut Portal) -> Outcome<Option<Arc<[Field]>>> {
        let Some(command) = &portal.statement.command else { return Ok(None) };
        if !command.recovers() {
            self.reader.transaction.check_has_not_failed()?;
        }
        if let Command::Fetch { name, .. } = command {
            return self.with_cursor(name, |_, cursor| Ok(Some(cursor.fields.clone())));
        }
        if portal.result.is_none() {
            portal.result = self.result_of(command, &portal.values)?;
            portal.result.iter_mut().try_for_each(|result| portal.statement.keep_promise(result))?;
        }
        Ok(portal.result.as_ref().map(|result| result.fields.clone()))
    }

    fn result_of(&mut self, command: &Command, values: &[Datum<'static>]) -> Outcome<Option<Cursor>> {
        match command {
            Command::Query(query) | Command::Show(query) => self.reader.run(query, values).map(Some),
            Command::Explain(query) => self.reader.explain(query, values).map(Some),
            Command::Execute { name, arguments } => {
                let statement = self.statements.get(name)?;
                let values = self.arguments_for(&statement, arguments.as_ref(), values)?;
                self.result_of(prepared_query(&statement)?, &values)
            }
            _ => Ok(None),
        }
    }

    fn arguments_for(
        &mut self,
        statement: &Statement,
        arguments: Option<&Query>,
        values: &[Datum<'static>],
    ) -> Outcome<Vec<Datum<'static>>> {
        let mut given = Vec::new();
        if let Some(query) = arguments {
            let mut keep = |row: &[Value<'_>]| {
                given.extend(row.iter().map(|&value| Datum::owning(value)));
                Ok(())
            };
            self.reader.run(query, values)?.go(Direction::Over(1), &self.reader.watch, Some(&mut keep))?;
        }
        if given.len() != statement.declared.len() {
            let taken = counted(statement.declared.len() as u128, "parameter");
            return Err(Failure::new(
                code::SYNTAX_ERROR,
                format!("the statement takes {taken}, but was given {}", given.len()),
            ));
        }
        let typed = |(value, declared): (Datum<'static>, &Option<_>)| match declared {
            Some(own) if !value.value().is_null() => {
                parameters::from_text(value.value().to_string().as_bytes(), Some(own))
            }
            _ => Ok(value),
        };
        given.into_iter().zip(&statement.declared).map(typed).collect()
    }

    /// The same for a statement that has no values yet. Its parameters get their types too.
    pub(super) fn signature_of(&mut self, statement: &Statement) -> Outcome<Option<Arc<[Field]>>> {
        let declared: Vec<_> =
            statement.declared.iter().map(|own| own.as_ref().and_then(parameters::value_type)).collect();
        let query = statement.command.as_ref().and_then(Command::query);
        let signature = query.map(|query| self.reader.describe(query, &declared)).transpose()?;
        let inferred = |at: usize| {
            signature.as_ref().map_or(PgType::TEXT, |own| types::pg_type(own.parameters[at]).clone())
        };
        let all = statement
            .declared
            .iter()
            .enumerate()
            .map(|(at, declared)| declared.clone().unwrap_or_else(|| inferred(at)));
        statement.inferred.get_or_init(|| all.collect());
        match &statement.command {
            Some(Command::Query(_) | Command::Show(_)) => Ok(signature.map(|own| own.fields.into())),
            Some(Command::Explain(_)) => Ok(Some(plan_fields().into())),
            Some(Command::Fetch { name, .. }) => {
                self.with_cursor(name, |_, cursor| Ok(Some(cursor.fields.clone())))
            }
            Some(Command::Execute { name, .. }) => {
                let executed = self.statements.get(name)?;
                prepared_query(&executed).and_then(|_| self.signature_of(&executed))
            }
            _ => Ok(None),
        }
    }

    /// Sends at most so many rows, and then says whether it is complete.
    pub(super) fn execute(&mut self, portal: &mut Portal, most_rows: Option<u32>) -> Outcome<()> {
        self.fields_of(portal)?.iter().try_for_each(|fields| portal.formats.check_fits(fields.len()))?;
        let tag = match (&portal.statement.command, &mut portal.result) {
            (None, _) => return self.socket.send(EmptyQueryResponse::new()),
            (Some(command), None) => self.carry_out(command, &portal.values, &portal.formats)?,
            (Some(command), Some(result)) => {
                let direction = Direction::Over(most_rows.map_or(i128::MAX, i128::from));
                match (self.send_rows(result, direction, &portal.formats)?, command) {
                    (rows, _) if most_rows.map(u128::from) == Some(rows) => {
                        return self.socket.send(PortalSuspended::new());
                    }
                    (_, Command::Show(_)) => "SHOW".to_owned(),
                    (_, Command::Explain(_)) => "EXPLAIN".to_owned(),
                    (rows, _) => format!("SELECT {rows}"),
                }
            }
        };
        self.socket.send(CommandComplete::new(tag))
    }

    fn send_rows(&mut self, cursor: &mut Cursor, direction: Direction, formats: &Formats) -> Outcome<u128> {
        let (fields, kind) = (cursor.fields.clone(), Some(MESSAGE_TYPE_BYTE_DATA_ROW));
        cursor.go(
            direction,
            &self.reader.watch,
            Some(&mut |row| self.socket.send_with(kind, |out| types::write_row(row, &fields, formats, out))),
        )
    }

    /// A portal that a driver has bound can be fetched from too.
    pub(super) fn with_cursor<T>(
        &mut self,
        name: &str,
        work: impl FnOnce(&mut Self, &mut Cursor) -> Outcome<T>,
    ) -> Outcome<T> {
        let (name, mut portal) = self.portals.take(name)?;
        let outcome = self.fields_of(&mut portal).and_then(|_| match &mut portal.result {
            Some(cursor) => work(self, cursor),
            None => Err(Failure::new(
                code::OBJECT_NOT_IN_PREREQUISITE_STATE,
                format!("the portal {} has no rows", quoted(&name)),
            )),
        });
        self.portals.0.insert(name, portal);
        outcome
    }

    /// For a statement that has no result of its own. Returns its tag.
    fn carry_out(
        &mut self,
        command: &Command,
        values: &[Datum<'static>],
        formats: &Formats,
    ) -> Outcome<String> {
        let transaction = &mut self.reader.transaction;
        let tag = match command {
            Command::Copy(query, format) => {
                let result = self.reader.run(query, values)?;
                return Ok(format!("COPY {}", copy::send(result, format, self.socket, &self.reader.watch)?));
            }
            Command::Fetch { name, direction } => {
                return Ok(format!(
                    "FETCH {}",
                    self.with_cursor(name, |this, cursor| this.send_rows(cursor, *direction, formats))?
                ));
            }
            Command::Move { name, direction } => {
                return Ok(format!(
                    "MOVE {}",
                    self.with_cursor(name, |this, cursor| cursor.go(*direction, &this.reader.watch, None))?
                ));
            }
            &Command::Declare { ref name, ref query, is_binary, outlasts_transaction } => {
                if !outlasts_transaction {
                    transaction.check_is_explicit("DECLARE CURSOR")?;
                }
                let result = Some(self.reader.run(query, values)?);
                let statement = Statement::new(Some(Command::Query(query.clone())), Vec::new());
                let portal = Portal {
                    result,
                    outlasts_transaction,
                    ..Portal::new(statement, Vec::new(), Formats::all(is_binary))
                };
                self.portals.add(name.clone(), portal).map(|()| "DECLARE CURSOR")?
            }
            Command::Close(Some(name)) => self.portals.take(name).map(|_| "CLOSE CURSOR")?,
            Command::Prepare { name, types, query } => {
                self.prepare(name, types, query).map(|()| "PREPARE")?
            }
            Command::Deallocate(Some(name)) => {
                self.statements.get(name).map(|_| self.statements.0.remove(name)).map(|_| "DEALLOCATE")?
            }
            Command::Close(None) => {
                self.portals.0.clear();
                "CLOSE CURSOR ALL"
            }
            Command::Deallocate(None) => {
                self.statements.0.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Command::Reset(None) => {
                transaction.settings_mut().reset_all();
                "RESET"
            }
            Command::DiscardAll => {
                for part in [Command::Close(None), Command::Deallocate(None), Command::Reset(None)] {
                    self.carry_out(&part, values, formats)?;
                }
                "DISCARD ALL"
            }
            Command::Begin { modes, tag } => self.begin(modes).map(|()| tag)?,
            &Command::End { commits, is_chained } => self.end(commits, is_chained)?,
            Command::Savepoint(name) => transaction.save(name).map(|()| "SAVEPOINT")?,
            Command::Release(name) => transaction.release(name).map(|()| "RELEASE")?,
            Command::RollbackTo(name) => transaction.roll_back_to(name).map(|()| "ROLLBACK")?,
            Command::Set(assignments) => {
                assignments.iter().try_for_each(|own| transaction.settings_mut().set(own)).map(|()| "SET")?
            }
            Command::Reset(Some(name)) => transaction
                .settings_mut()
                .set(&Assignment { name: name.clone(), value: None, is_local: false })
                .map(|()| "RESET")?,
            Command::Needless(tag) => tag,
            Command::Query(_) | Command::Show(_) | Command::Explain(_) | Command::Execute { .. } => {
                unreachable!("these have a result")
            }
        };
        Ok(tag.to_owned())
    }

    fn prepare(&mut self, name: &str, types: &[String], query: &Query) -> Outcome<()> {
        let unknown =
            |name| Failure::new(code::UNDEFINED_OBJECT, format!("there is no type {}", quoted(name)));
        let declared =
            types.iter().map(|name| types::named(name).cloned().map(Some).ok_or_else(|| unknown(name)));
        let command = Command::Query(Query { start: None, ..query.clone() });
        let statement = Statement::new(Some(command), declared.collect::<Outcome<_>>()?);
        self.signature_of(&statement)?;
        self.statements.add(name.to_owned(), statement)
    }

    fn begin(&mut self, modes: &[Assignment]) -> Outcome<()> {
        if self.reader.transaction.is_explicit() {
            self.socket.warn(Failure::new(
                code::ACTIVE_SQL_TRANSACTION,
                "there is already a transaction in progress",
            ))?;
        }
        self.reader.transaction.status = TransactionStatus::Transaction;
        modes.iter().try_for_each(|mode| self.reader.transaction.settings_mut().set(mode))
    }

    fn end(&mut self, commits: bool, is_chained: bool) -> Outcome<&'static str> {
        let transaction = &self.reader.transaction;
        if is_chained {
            transaction.check_is_explicit("AND CHAIN")?;
        } else if !transaction.is_explicit() {
            self.socket
                .warn(Failure::new(code::NO_ACTIVE_SQL_TRANSACTION, "there is no transaction in progress"))?;
        }
        let commits = commits && transaction.status != TransactionStatus::Error;
        self.end_transaction(commits);
        if is_chained {
            self.begin(&[])?;
        }
        Ok(if commits { "COMMIT" } else { "ROLLBACK" })
    }
}

/// What `EXECUTE` runs. A statement that a driver has prepared may be anything, even that `EXECUTE` itself.
fn prepared_query(statement: &Statement) -> Outcome<&Command> {
    let query = statement.command.as_ref().filter(|command| matches!(command, Command::Query(_)));
    query.ok_or_else(|| Failure::unsupported("EXECUTE of anything but a query"))
}
