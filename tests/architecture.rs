//! The rules of ARCHITECTURE.md on which room of `src/` imports which.

use std::collections::{BTreeMap, BTreeSet};

use regex::Regex;

const READING_SIDE: [&str; 4] = ["format", "index", "output", "store"];
const SHARED: [&str; 2] = ["base", "value"];

type ModulePath = Vec<String>;
type Imports = BTreeMap<String, BTreeSet<String>>;

/// Every path that starts with `crate::` or `super::` in a module's source, as a path from the crate's root.
fn paths_in(source: &str, module: &[String]) -> Vec<ModulePath> {
    let code = Regex::new("//.*").unwrap().replace_all(source, "");
    let token = Regex::new(r"\w+|::|\S").unwrap();
    let mut paths = Vec::new();
    for start in Regex::new(r"\b(crate|super(::super)*)::").unwrap().find_iter(&code) {
        let levels_up = start.as_str().matches("super").count();
        let mut path = if levels_up == 0 { Vec::new() } else { module[..module.len() - levels_up].to_vec() };
        // The length of the path at each brace that is open.
        let mut open_lists = Vec::new();
        for token in token.find_iter(&code[start.end()..]).map(|token| token.as_str()) {
            match token {
                "::" => {}
                "{" => open_lists.push(path.len()),
                name if name.starts_with(char::is_alphabetic) => path.push(name.to_owned()),
                _ => {
                    let Some(&stem) = open_lists.last() else { break };
                    if path.len() > stem {
                        paths.push(path.clone());
                    }
                    path.truncate(stem);
                    if token == "}" {
                        open_lists.pop();
                        path.truncate(open_lists.last().copied().unwrap_or(0));
                    }
                }
            }
        }
        if !path.is_empty() {
            paths.push(path);
        }
    }
    paths
}

/// What each module right below `parent` imports of the others. Names that `parent` defines count as one of them.
fn imports_below(parent: &[&str]) -> Imports {
    let mut imports = Imports::new();
    for file in glob::glob("src/*/**/*.rs").unwrap().map(Result::unwrap) {
        let steps = file.with_extension("");
        let module: ModulePath = steps
            .iter()
            .skip(1)
            .map(|step| step.display().to_string())
            .filter(|step| step != "mod")
            .collect();
        let child_of =
            |path: &[String]| path.get(parent.len()).filter(|_| path[..parent.len()] == *parent).cloned();
        let Some(child) = child_of(&module) else { continue };
        let source = std::fs::read_to_string(&file).unwrap();
        // A unit test may use all of the crate.
        let paths = paths_in(source.split("#[cfg(test)]\nmod ").next().unwrap(), &module);
        let others = paths.iter().filter_map(|path| child_of(path)).filter(|other| *other != child);
        imports.entry(child.clone()).or_default().extend(others);
    }
    imports
}

#[test]
fn imports_are_found_in_lists_and_paths_but_not_in_comments() {
    let source = "use crate::{plan::{Goal, cost::Cost}, Error};\nf(super::pack, x); // crate::join";
    let paths = paths_in(source, &["build".to_owned(), "cut".to_owned()]);
    let paths: Vec<String> = paths.iter().map(|path| path.join("::")).collect();
    assert_eq!(paths, ["plan::Goal", "plan::cost::Cost", "Error", "build::pack"]);
}

#[test]
fn the_reading_side_imports_nothing_of_the_building_side() {
    let imports = imports_below(&[]);
    for room in READING_SIDE.into_iter().chain(SHARED) {
        for other in imports[room].iter().map(String::as_str) {
            assert!(READING_SIDE.contains(&other) || SHARED.contains(&other), "{room} imports {other}");
        }
    }
}

#[test]
fn no_name_is_imported_through_the_crate_root() {
    let imports = imports_below(&[]);
    for (room, others) in &imports {
        for other in others {
            assert!(imports.contains_key(other), "{room} imports crate::{other}, which is no room");
        }
    }
}

fn assert_has_no_cycle(mut left: Imports) {
    while let Some(leaf) = left.keys().find(|&own| left[own].iter().all(|other| !left.contains_key(other))) {
        left.remove(&leaf.clone());
    }
    assert!(left.is_empty(), "a cycle is among {left:?}");
}

#[test]
fn rooms_import_each_other_in_no_cycle() {
    assert_has_no_cycle(imports_below(&[]));
}

#[test]
fn the_modules_of_each_folder_import_each_other_in_no_cycle() {
    for file in glob::glob("src/*/**/mod.rs").unwrap().map(Result::unwrap) {
        let folder = file.parent().unwrap().iter().skip(1);
        assert_has_no_cycle(imports_below(&folder.map(|step| step.to_str().unwrap()).collect::<Vec<_>>()));
    }
}
