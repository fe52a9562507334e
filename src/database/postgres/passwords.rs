//! PostgreSQL's password file, whose lines are `host:port:database:user:password`.

use std::{fs, path::PathBuf};

/// `wanted` is the first four fields.
pub(super) fn from_password_file(named: Option<String>, wanted: [&str; 4]) -> Option<String> {
    let usual = || match std::env::var_os("APPDATA") {
        Some(folder) if cfg!(windows) => Some(PathBuf::from(folder).join("postgresql/pgpass.conf")),
        _ => Some(std::env::home_dir()?.join(".pgpass")),
    };
    let path = named.map(PathBuf::from).or_else(usual)?;
    // As PostgreSQL's own clients do, it passes over a file that others can read.
    #[cfg(unix)]
    if std::os::unix::fs::PermissionsExt::mode(&fs::metadata(&path).ok()?.permissions()) & 0o077 != 0 {
        return None;
    }
    fs::read_to_string(path)
        .ok()?
        .lines()
        .filter(|line| !line.starts_with('#'))
        .find_map(|line| password_in(line, wanted))
}

fn password_in(line: &str, wanted: [&str; 4]) -> Option<String> {
    let mut fields = vec![String::new()];
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => fields.push(String::new()),
            '\\' => fields.last_mut()?.push(characters.next().unwrap_or('\\')),
            other => fields.last_mut()?.push(other),
        }
    }
    let matches = fields.iter().zip(wanted).all(|(own, wanted)| own == "*" || own == wanted);
    if matches { fields.into_iter().nth(wanted.len()) } else { None }
}
