//! From a manifest to what the reader works with. Whatever the reader indexes by is checked here.

use super::{
    Index, Key,
    codes::Codes,
    computed_texts::ComputedTexts,
    dictionary::Dictionary,
    key_lookup::KeyLookup,
    parts::Parts,
    patched::Patch,
    resolve::{Resolver, resolve_weights},
    shard_list::{Fetch, Shards},
    ties::Hints,
    tree::Tree,
    weights::Weights,
};
use crate::{
    base::{error::Result, lists::place_of, work::limits},
    format::{
        Field, Mapped,
        expression::Expression,
        extension::Extension,
        manifest::{self, Role},
        ranks,
    },
    value::{
        Column, Type,
        expr::Expr,
        ranking::Ranking,
        sum::{Formula, Term},
    },
};
use std::sync::{Arc, OnceLock};

const CONTRADICTION: &str = "its manifest contradicts itself";

pub(super) struct Contents {
    pub file: Mapped,
    /// The answers that the layers or the parts hold.
    pub total: u128,
    /// Those of the query without its page, if the file was built from only the rows around that.
    pub all_answers: Option<u128>,
    /// The index is `count` of them, after `offset` others.
    pub offset: u128,
    pub count: u128,
    pub body: Body,
    /// The dictionary of each variable.
    pub dictionaries: Vec<Dictionary>,
    /// The first `selected` are not hidden.
    pub columns: Vec<Column>,
    pub selected: usize,
    /// Where the values of each column come from.
    pub sources: Vec<Source>,
    /// The columns that `rank` needs, and their places among all.
    pub rank_columns: Vec<Column>,
    pub rank_places: Vec<usize>,
    /// The full order, and the variable of each key.
    pub keys: Vec<Key>,
    pub key_variables: Vec<usize>,
    /// For each key, whether it may be NULL, once that has been asked.
    pub keys_with_nulls: Vec<OnceLock<bool>>,
    pub hints: Hints,
    pub derivations: Vec<Derivation>,
    /// The variables, and the intermediate results of derivations.
    pub rank_codes: usize,
    pub computed_texts: ComputedTexts,
    pub has_riders: bool,
    pub key: Option<KeyLookup>,
    pub ranks: Option<RankColumns>,
    pub weights: Option<Weights>,
}

/// The columns that follow from positions, such as `rank() OVER`.
pub(super) struct RankColumns {
    pub windows: Vec<Window>,
    /// The place of each column, and its expression, whose leaves number the windows.
    pub columns: Vec<(usize, Expr<usize>)>,
    pub depths: Vec<Depth>,
}

/// Some first keys, whose ties a window needs.
#[derive(Clone, Copy)]
pub(super) struct Depth {
    pub keys: usize,
    pub last_variable: Option<usize>,
    /// Whether a window counts the ties after a row too.
    pub needs_end: bool,
}

pub(super) struct Window {
    pub ranking: Ranking,
    /// Places among the [`RankColumns::depths`].
    pub partition: usize,
    pub peers: usize,
    /// For a dense rank, an index of the distinct values of the peers' keys.
    pub distinct: Option<Index>,
}

/// Where the answers are.
pub(super) enum Body {
    Local(Local),
    /// In other indexes, one after another. This one has only their columns and keys.
    Sharded(Arc<Shards>),
    /// In the index as it was built, and in the log of what has changed since. This one has only their columns and keys.
    Patched(Arc<Patch>),
}

/// The answers of one file. Ranges that outlive a borrow of the index share them.
pub(super) enum Local {
    Tree(Arc<Tree>),
    Parts(Arc<Parts>),
}

impl Body {
    fn resolve(
        manifest: &manifest::Manifest,
        resolver: &Resolver<'_>,
        dictionaries: &mut [Dictionary],
        fetch: Option<Fetch>,
    ) -> Option<Self> {
        let mut tree =
            resolver.tree(&manifest.layers, manifest.cuts(), manifest.count, manifest.has_duplicates)?;
        for &variable in manifest.riders() {
            Resolver::rider(&mut tree, dictionaries, variable as usize)?;
        }
        let body = match (manifest.parts(), manifest.shards()) {
            (None, None) if tree.places.len() == dictionaries.len() => {
                Self::Local(Local::Tree(Arc::new(tree)))
            }
            (Some((directory, parts)), None) if tree.places.is_empty() => Self::Local(Local::Parts(
                Arc::new(resolver.parts(directory, parts, dictionaries, &manifest.keys)?),
            )),
            (None, Some(shards)) if tree.places.is_empty() => {
                Self::Sharded(Arc::new(Shards::new(shards, manifest.count, fetch)?))
            }
            _ => return None,
        };
        Some(body)
    }
}

pub(super) enum Source {
    Variable(usize),
    /// A variable that is compared in a wider type than the column has.
    Narrowed(usize),
    Sum(Formula),
    Expression(Expr<usize>),
    /// One of the [`RankColumns`].
    Ranks,
}

impl Source {
    /// `None` for a column that is computed when it is read.
    pub(super) fn variable(&self) -> Option<usize> {
        match *self {
            Self::Variable(variable) | Self::Narrowed(variable) => Some(variable),
            Self::Sum(_) | Self::Expression(_) | Self::Ranks => None,
        }
    }
}

pub(super) enum Derivation {
    Sum { to: usize, formula: Formula },
    Expression { to: usize, expression: Expr<usize> },
    Lookup { to: usize, from: Vec<usize>, rows: u32, codes: Codes, results: Field },
}

impl Contents {
    /// `fetch` brings the shards, if they are not beside the file.
    pub(super) fn new(file: Mapped, fetch: Option<Fetch>) -> Result<Self> {
        let manifest = &file.manifest;
        let resolver = Resolver::new(&manifest.tables, manifest.count);
        let dictionaries: Option<Vec<Dictionary>> = (0..)
            .zip(&manifest.variables)
            .map(|(at, own)| resolver.dictionary(own, manifest.coding_of(at)))
            .collect();
        let resolved = dictionaries
            .and_then(|mut own| Some((Body::resolve(manifest, &resolver, &mut own, fetch)?, own)));
        let (body, dictionaries) = resolved.ok_or_else(|| file.damaged(CONTRADICTION))?;
        let mut contents = Self {
            total: file.manifest.count,
            all_answers: None,
            offset: 0,
            count: file.manifest.count,
            has_riders: !file.manifest.riders().is_empty(),
            file,
            body,
            dictionaries,
            columns: Vec::new(),
            selected: 0,
            sources: Vec::new(),
            rank_columns: Vec::new(),
            rank_places: Vec::new(),
            keys: Vec::new(),
            key_variables: Vec::new(),
            keys_with_nulls: Vec::new(),
            hints: Hints::default(),
            derivations: Vec::new(),
            rank_codes: 0,
            computed_texts: ComputedTexts::default(),
            key: None,
            ranks: None,
            weights: None,
        };
        let manifest = std::mem::take(&mut contents.file.manifest);
        contents.resolve(&manifest).ok_or_else(|| contents.file.damaged(CONTRADICTION))?;
        contents.file.manifest = manifest;
        if let Some(windows) = contents.file.manifest.windows() {
            let distinct =
                windows.iter().map(|own| own.distinct.map(|table| contents.distinct(table)).transpose());
            let ranks = contents.rank_columns(windows, distinct.collect::<Result<_>>()?);
            contents.ranks = Some(ranks.ok_or_else(|| contents.file.damaged(CONTRADICTION))?);
        }
        Ok(contents)
    }

    fn distinct(&self, table: u32) -> Result<Index> {
        let file = self.file.embedded(table)?;
        // A file could otherwise nest as deep as it is long.
        if file.manifest.windows().is_some() {
            Err(self.file.damaged(CONTRADICTION))
        } else {
            Index::new(file)
        }
    }

    fn rank_columns(&self, stored: &[ranks::Window], distinct: Vec<Option<Index>>) -> Option<RankColumns> {
        let (mut windows, mut depths) = (Vec::new(), Vec::new());
        for (window, distinct) in stored.iter().zip(distinct) {
            let ranking = window.function.checked()?;
            let (partition, peers) = (window.partition_keys as usize, window.peer_keys as usize);
            if partition > peers
                || peers > self.keys.len()
                || distinct.is_some() != (ranking == Ranking::DenseRank)
            {
                return None;
            }
            let partition = place_of(&mut depths, partition);
            // A row number does not need its peers.
            let peers = if ranking.tells_peers_apart() { partition } else { place_of(&mut depths, peers) };
            windows.push(Window { ranking, partition, peers, distinct });
        }
        let types: Vec<Type> = windows.iter().map(|window| window.ranking.result_type()).collect();
        let mut columns = Vec::new();
        for (place, (stored, column)) in self.file.manifest.columns.iter().zip(&self.columns).enumerate() {
            if let manifest::Source::Ranks(expression) = &stored.source {
                let is_sound = |own: &Expr<usize>| own.column_type() == column.value_type && !column.hidden;
                columns.push((place, expression.resolved(&types).filter(is_sound)?));
            }
        }
        let depth = |(at, keys): (usize, usize)| {
            let reads_it = |window: &&Window| window.partition == at || window.peers == at;
            let needs_end = windows.iter().filter(reads_it).any(|window| !window.ranking.looks_only_back());
            Depth { keys, last_variable: self.last_variable_of(keys), needs_end }
        };
        let depths = depths.into_iter().enumerate().map(depth).collect();
        Some(RankColumns { windows, columns, depths })
    }

    /// Answers agree in so many first keys if they do in the variables up to this one. Any other of those follows from the keys.
    pub(super) fn last_variable_of(&self, keys: usize) -> Option<usize> {
        self.key_variables[..keys].iter().copied().max()
    }

    fn resolve(&mut self, manifest: &manifest::Manifest) -> Option<()> {
        let resolver = Resolver::new(&manifest.tables, manifest.count);
        for extension in &manifest.extensions {
            if let Extension::Page { offset, count } = *extension {
                offset.checked_add(count).filter(|&end| end <= self.total)?;
                self.offset = offset;
                self.count = count;
            }
        }
        self.selected = manifest.columns.iter().take_while(|column| column.role == Role::Selected).count();
        for (at, stored) in manifest.columns.iter().enumerate() {
            let value_type = stored.value_type.checked()?;
            let column = Column { name: stored.name.clone(), value_type, hidden: at >= self.selected };
            self.sources.push(match &stored.source {
                &manifest::Source::Variable(variable) if self.type_of(variable)? == value_type => {
                    Source::Variable(variable as usize)
                }
                &manifest::Source::Variable(variable) => Source::Narrowed(variable as usize),
                manifest::Source::Sum(sum) => Source::Sum(self.formula(sum, value_type)?),
                manifest::Source::Expression(_)
                    if value_type.is_kept_as_text() && value_type != Type::Text =>
                {
                    return None;
                }
                manifest::Source::Ranks(_) if value_type.is_kept_as_text() => return None,
                manifest::Source::Ranks(_) => Source::Ranks,
                manifest::Source::Expression(expression) => {
                    Source::Expression(self.expression(expression, value_type)?)
                }
            });
            if stored.role != Role::Determined {
                self.rank_columns.push(column.clone());
                self.rank_places.push(at);
            }
            self.columns.push(column);
        }
        for key in &manifest.keys {
            let value_type = self.type_of(key.variable)?;
            let name = manifest.variables[key.variable as usize].name.clone();
            self.keys.push(Key {
                name,
                value_type,
                descending: key.descending,
                nulls_first: key.nulls_first,
            });
            self.key_variables.push(key.variable as usize);
            self.keys_with_nulls.push(OnceLock::new());
        }
        self.rank_codes = self.dictionaries.len();
        for derivation in &manifest.derivations {
            let derivation = self.derivation(derivation, &resolver)?;
            self.derivations.push(derivation);
        }
        if let Some(weights) = manifest.weights() {
            self.weights = Some(resolve_weights(weights, manifest)?);
        }
        if let Some(key) = manifest.key() {
            self.key = Some(KeyLookup::new(key, self, &resolver)?);
        }
        (self.rank_codes <= 2 * limits::QUERY_COLUMNS.most).then_some(())
    }

    fn type_of(&self, variable: u32) -> Option<Type> {
        self.dictionaries.get(variable as usize).map(|dictionary| dictionary.value_type)
    }

    fn expression(&self, stored: &Expression, result: Type) -> Option<Expr<usize>> {
        let types: Vec<Type> = self.dictionaries.iter().map(|dictionary| dictionary.value_type).collect();
        stored.resolved(&types).filter(|expression| expression.column_type() == result)
    }

    fn formula(&self, sum: &manifest::Sum, result: Type) -> Option<Formula> {
        let term = |term: &manifest::Term| {
            Some(Term {
                input: term.variable as usize,
                input_type: self.type_of(term.variable)?,
                multiplier: term.multiplier,
                subtotal: term.subtotal as usize,
            })
        };
        if !result.is_numeric() {
            return None;
        }
        Some(Formula {
            result,
            constant: sum.constant,
            terms: sum.terms.iter().map(term).collect::<Option<_>>()?,
        })
    }

    fn derivation(
        &mut self,
        derivation: &manifest::Derivation,
        resolver: &Resolver<'_>,
    ) -> Option<Derivation> {
        Some(match derivation {
            manifest::Derivation::Sum { to, sum } => {
                Derivation::Sum { to: *to as usize, formula: self.formula(sum, self.type_of(*to)?)? }
            }
            manifest::Derivation::Expression { to, expression } => Derivation::Expression {
                to: *to as usize,
                expression: self.expression(expression, self.type_of(*to)?)?,
            },
            manifest::Derivation::Lookup { to, from, rows, codes, results, slots } => {
                self.rank_codes = from
                    .iter()
                    .chain([to])
                    .fold(self.rank_codes, |codes, &variable| codes.max(variable as usize + 1));
                Derivation::Lookup {
                    to: *to as usize,
                    from: from.iter().map(|&variable| variable as usize).collect(),
                    rows: *rows,
                    codes: if codes.len() == from.len() {
                        resolver.codes(codes, *rows, slots)?
                    } else {
                        return None;
                    },
                    results: Field::Packed(resolver.packed(*results, *rows)?),
                }
            }
        })
    }
}
