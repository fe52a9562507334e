//! The commits of a database as they happen, by logical replication.
//!
//! The slot is temporary, so it goes with its connection, and nothing that is left behind holds the server's log. A subscription
//! therefore starts with a snapshot, from which an index is built, and goes on with just the transactions that this does not show.
//!
//! | file | does |
//! |---|---|
//! | [`subscription`] | gives one index its snapshot and its changes, until some [`stop`] |
//! | [`watch`] | takes that snapshot, and notices what changes the tables with no message |
//! | [`published`] | finds out whether the server will send all changes of some tables, and what its user must do if not |
//! | [`decoding`] | turns the values of a change into the cells that are kept |
//! | [`feed`] | reads the one slot of a database, and fills an [`inbox`] for each subscription |
//! | [`slot`], [`messages`] | speak the protocol of replication, and that of `pgoutput` |
//! | [`socket`], [`logging_in`] | connect, which `tokio-postgres` cannot do for replication |

mod decoding;
mod feed;
mod inbox;
mod logging_in;
mod messages;
mod published;
mod slot;
mod socket;
mod stop;
mod subscription;
mod watch;

pub(crate) use self::{decoding::WantedTable, feed::Feeds, stop::Stop, subscription::Subscription};
