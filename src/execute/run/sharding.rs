//! Building shard after shard, where the rows of a query were too many for memory.

use super::{
    Packed, Run,
    indexing::{Way, try_expressions},
    planning::Planned,
    signed_sums::PlannedSum,
};
use crate::{
    base::{error::Result, work::observer::Stage},
    execute::{
        build::AcrossShards,
        shard::{
            Assembly, Order, Shard, {self},
        },
    },
    format::key,
    query::key::DeclaredKey,
};

impl Way {
    pub(super) fn parts(&self) -> Vec<&Planned> {
        match self {
            Self::One(planned) => vec![planned],
            Self::Sum(sum) => sum.parts.iter().map(|(_, part)| part).collect(),
        }
    }

    pub(super) fn is_spilled(&self) -> bool {
        self.parts().iter().any(|part| part.is_spilled())
    }

    fn parts_mut(&mut self) -> Vec<&mut Planned> {
        match self {
            Self::One(planned) => vec![planned],
            Self::Sum(sum) => sum.parts.iter_mut().map(|(_, part)| part).collect(),
        }
    }

    /// By part.
    pub(super) fn orders(&self) -> Vec<Order<'_>> {
        match self {
            Self::One(planned) => vec![Order::of_one(&planned.plan, planned.plan.layout().keys)],
            Self::Sum(sum) => {
                let types = || sum.query.keys.iter().map(|key| sum.query.variables[key.variable].value_type);
                let parts = sum.parts.iter().map(|(_, part)| Order {
                    plan: &part.plan,
                    keys: part.plan.written.keys.iter().copied().zip(types()).collect(),
                    splits_copies: false,
                });
                parts.collect()
            }
        }
    }
}

impl Run<'_> {
    /// With just one shard, the result is an ordinary index, and is left without the key.
    pub(super) fn pack_shards(&mut self, mut way: Way, key: Option<&DeclaredKey>) -> Result<Packed> {
        self.evict()?;
        let parts = way.parts_mut().into_iter().map(|part| self.take_spilled(part)).collect::<Result<_>>()?;
        let joins = way.parts().iter().any(|part| part.plan.elimination.cost > 0.0);
        let room = self.memory.free() / if joins { 2 } else { 1 };
        let (mut shards, depth) = shard::split(&way.orders(), parts, room, self.memory, self.observer)?;
        if shards.len() == 1 {
            return self.pack_shard(&way, shards.swap_remove(0));
        }
        let mut assembly = Assembly::new(depth, self.memory)?;
        let mut keys_of_all = key.map(|key| AcrossShards::new(key, self.memory));
        let total = shards.len() as u64;
        for (done, shard) in (0..).zip(shards) {
            self.observer.advance(Stage::Shards, done, total)?;
            let mut packed = self.pack_shard(&way, shard)?;
            key.map(|key| self.add_key(&mut packed, key, keys_of_all.as_mut())).transpose()?;
            let Packed { body, manifest, .. } = packed;
            // An expression may fail outside a page.
            let is_whole = self.statement.root.page.is_all();
            assembly.add(body, manifest, |index| {
                if is_whole { try_expressions(index, total.into()) } else { Ok(()) }
            })?;
        }
        self.observer.advance(Stage::Shards, total, total)?;
        keys_of_all.map(AcrossShards::finish).transpose()?;
        let (mut manifest, shards) = assembly.finish()?;
        manifest.extensions.extend(key.map(|key| key.extension(key::Way::Shards)));
        Ok(Packed { body: Vec::new(), manifest, shards: Some(shards) })
    }

    pub(super) fn pack_shard(&mut self, way: &Way, shard: Shard) -> Result<Packed> {
        let parts = way.parts().into_iter().zip(shard).map(|(part, frames)| self.with_rows(part, frames));
        let mut parts = parts.collect::<Result<Vec<Planned>>>()?;
        self.pack_way(match way {
            Way::One(_) => Way::One(Box::new(parts.swap_remove(0))),
            Way::Sum(sum) => {
                let signs = sum.parts.iter().map(|&(is_negative, _)| is_negative);
                Way::Sum(PlannedSum {
                    query: sum.query.clone(),
                    parts: signs.zip(parts).collect(),
                    price: sum.price,
                })
            }
        })
    }

    /// Does some work on the rows of a query, all at once or a shard at a time. Each answer is in one shard.
    ///
    /// Shards take at most `room`.
    pub(super) fn for_each_shard(
        &mut self,
        mut planned: Planned,
        room: u64,
        mut work: impl FnMut(&mut Self, Planned, u64) -> Result<()>,
    ) -> Result<()> {
        if !planned.is_spilled() {
            return work(self, planned, 1);
        }
        let atoms = self.take_spilled(&mut planned)?;
        let order = Order::of_one(&planned.plan, planned.plan.layout().keys);
        let (shards, _) = shard::split(&[order], vec![atoms], room, self.memory, self.observer)?;
        let total = shards.len() as u64;
        for (done, frames) in (0..).zip(shards.into_iter().flatten()) {
            self.observer.advance(Stage::Shards, done, total)?;
            let shard = self.with_rows(&planned, frames)?;
            work(self, shard, total - done)?;
        }
        self.observer.advance(Stage::Shards, total, total)
    }
}
