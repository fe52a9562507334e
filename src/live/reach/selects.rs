//! The reach within one `SELECT`, from member to member along its equalities.

use super::{Outcome, Reach};
use crate::{
    live::values::{Known, Port, united},
    query::statement::{ColumnRef, Expression, OUTER, Select, Statement, SubqueryKind, TableId},
    value::expr::{Comparison, Operation},
};

/// A port of a member.
type End = (usize, Port);

/// The *members* are the sources, then the subqueries, and last the query around it, whose ports are parameters.
struct Graph {
    tables: Vec<TableId>,
    sources: usize,
    /// Each with whether NULL equals NULL.
    edges: Vec<([End; 2], bool)>,
}

/// The two columns, and whether NULL equals NULL, if that is all that a condition says.
pub(super) fn equated(condition: &Expression) -> Option<([ColumnRef; 2], bool)> {
    let (left, comparison @ (Comparison::Equal | Comparison::Same), right) = condition.as_comparison()?
    else {
        return None;
    };
    Some(([left.as_leaf()?, right.as_leaf()?], comparison == Comparison::Same))
}

impl Graph {
    fn new(statement: &Statement, select: &Select) -> Self {
        let mut graph = Self {
            tables: statement.inputs_of_select(select),
            sources: select.sources.len(),
            edges: Vec::new(),
        };
        for (columns, nulls_match) in select.conditions.iter().filter_map(equated) {
            graph.edges.push((columns.map(|own| graph.end(own)), nulls_match));
        }
        for (member, source) in select.sources.iter().enumerate() {
            graph.link(member, Port::Parameter, &source.arguments, true);
        }
        for (member, (subquery, arguments)) in (graph.sources..).zip(statement.subqueries_in(select)) {
            let compared = if let SubqueryKind::In { compared } = subquery.kind { compared } else { 0 };
            graph.link(member, Port::Parameter, &arguments[compared..], true);
            // Elsewhere, false differs from NULL, and that depends on rows of other values.
            let is_a_condition = select.conditions.iter().any(|own| {
                matches!(own.operation(), Some(Operation::Subquery(_)))
                    && std::ptr::eq(&own.arguments[..], arguments)
            });
            if is_a_condition && compared == 1 {
                graph.link(member, Port::Column, &arguments[..compared], false);
            }
        }
        graph
    }

    fn link(&mut self, member: usize, port: fn(usize) -> Port, arguments: &[Expression], nulls_match: bool) {
        for (at, column) in arguments.iter().enumerate().filter_map(|(at, own)| Some((at, own.as_leaf()?))) {
            self.edges.push(([(member, port(at)), self.end(column)], nulls_match));
        }
    }

    fn outer(&self) -> usize {
        self.tables.len()
    }

    fn end(&self, column: ColumnRef) -> End {
        match column.source {
            OUTER => (self.outer(), Port::Parameter(column.column)),
            source => (source, Port::Column(column.column)),
        }
    }

    /// Tells the members at the other ends of its edges what is known of one.
    fn pass_on(&self, member: usize, all: &mut [Known]) {
        let both_ways =
            self.edges.iter().flat_map(|&([a, b], nulls_match)| [(a, b, nulls_match), (b, a, nulls_match)]);
        for ((_, port), (other, other_port), nulls_match) in both_ways.filter(|&((own, _), ..)| own == member)
        {
            if let Some(values) = all[member].get(&port).map(|own| own.equated(nulls_match))
                && !all[other].contains_key(&other_port)
            {
                all[other].insert(other_port, values);
                if other == self.outer() {
                    self.pass_on(other, all);
                }
            }
        }
    }
}

impl Reach<'_> {
    pub(super) fn touch_select(&mut self, select: &Select) -> Outcome<Option<Known>> {
        let (graph, mut changes) = (Graph::new(self.statement, select), Vec::new());
        for (member, &table) in graph.tables.iter().enumerate() {
            let Some(changed) = self.touch(table)? else { continue };
            let mut all = vec![Known::new(); graph.outer() + 1];
            all[member] = changed;
            graph.pass_on(member, &mut all);
            // A subquery's other rows count too, for the rows around it that this has found.
            if member >= graph.sources {
                all[member].clear();
            }
            changes.push(self.spread(select, &graph, all, Some(member))?);
        }
        let changed = united(changes);
        changed
            .iter()
            .filter(|_| select.is_distinct)
            .try_for_each(|own| self.complete_select(select, own).map(drop))?;
        Ok(changed)
    }

    pub(super) fn complete_select(&mut self, select: &Select, wanted: &Known) -> Outcome<Known> {
        let graph = Graph::new(self.statement, select);
        let mut all = vec![Known::new(); graph.outer() + 1];
        for (&port, values) in wanted {
            let end = match port {
                Port::Column(at) => {
                    select.outputs.get(at).and_then(|own| own.expression.as_leaf()).map(|own| graph.end(own))
                }
                Port::Parameter(_) => Some((graph.outer(), port)),
            };
            end.into_iter().for_each(|(member, port)| drop(all[member].insert(port, values.clone())));
        }
        graph.pass_on(graph.outer(), &mut all);
        self.spread(select, &graph, all, None)
    }

    /// Completes each member, but for a `touched` source, by what is known of it when its turn comes.
    fn spread(
        &mut self,
        select: &Select,
        graph: &Graph,
        mut all: Vec<Known>,
        touched: Option<usize>,
    ) -> Outcome<Known> {
        let mut left = Vec::from_iter((0..graph.sources).filter(|&own| Some(own) != touched));
        while !left.is_empty() {
            let member = left.remove(left.iter().position(|&own| !all[own].is_empty()).unwrap_or(0));
            all[member] = self.complete(graph.tables[member], &all[member])?;
            graph.pass_on(member, &mut all);
        }
        (graph.sources..graph.outer())
            .try_for_each(|member| self.complete(graph.tables[member], &all[member]).map(drop))?;
        let output = |(at, column): (usize, Option<ColumnRef>)| {
            let (member, port) = graph.end(column?);
            Some((Port::Column(at), all[member].get(&port)?.clone()))
        };
        let outputs =
            select.outputs.iter().map(|own| own.expression.as_leaf()).enumerate().filter_map(output);
        Ok(outputs.chain(all[graph.outer()].clone()).collect())
    }
}
