//! The library and the command, through their public interfaces.

mod architecture;
mod auto_traits;
mod cell_files;
mod command;
mod csv_files;
mod damage;
mod docs;
mod frozen;
mod groups;
mod hard_queries;
mod keys;
mod limits;
mod other_files;
mod outputs;
mod paper;
mod processes;
mod properties;
mod randomness;
mod shards;
mod slt;
mod specification;
mod sql;
mod sql_properties;
mod store;
mod support;
mod typed_files;
