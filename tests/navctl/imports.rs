//! No files import each other in a circle, so each can be read knowing only those below it.
//!
//! A path counts as an import of the file that defines its item. Tests and `pub use` do not count.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// A path within a crate, such as `["session", "replay"]`.
type ItemPath = Vec<String>;
/// The source text of each module that has a file.
type Sources = BTreeMap<ItemPath, String>;

fn read_sources(folder: &Path, module: &[String], sources: &mut Sources) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let is_own_file = ["mod", "lib"].contains(&name);
        let module = if is_own_file { module.to_vec() } else { [module, &[name.into()]].concat() };
        if name.contains("tests") || name == "scripted" {
            continue;
        } else if path.is_dir() {
            read_sources(&path, &module, sources);
        } else if path.extension().is_some_and(|it| it == "rs") {
            sources.insert(module, fs::read_to_string(&path).unwrap());
        }
    }
}

/// Every path that the code names, with `use` trees expanded, and whether it is in a `pub use`.
fn written_paths(source: &str) -> Vec<(ItemPath, bool)> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let code = Vec::from_iter(code.lines().map(|line| line.split("//").next().unwrap())).join(" ");
    let spaced = code.replace("::", "§").chars().fold(String::new(), |text, it| {
        text + &if it.is_alphanumeric() || it == '_' { it.into() } else { format!(" {it} ") }
    });
    let tokens = Vec::from_iter(["", ""].into_iter().chain(spaced.split_whitespace()).chain([""]));
    let (mut found, mut prefixes) = (Vec::new(), Vec::<ItemPath>::new());
    let (mut path, mut is_export) = (ItemPath::new(), false);
    for window in tokens.windows(3) {
        match *window {
            [before, "use", _] => is_export = ["pub", ")"].contains(&before),
            [_, ";", _] => is_export = false,
            ["§", "{", _] => prefixes.push(path.clone()),
            [_, "}", _] => drop(prefixes.pop()),
            ["as", ..] | [_, "as" | "§" | "," | "{", _] => {}
            [before, name, after] => {
                if before != "§" {
                    path = prefixes.last().cloned().unwrap_or_default();
                }
                path.push(name.into());
                found.extend((after != "§" && path.len() > 1).then(|| (path.clone(), is_export)));
            }
            _ => unreachable!(),
        }
    }
    found
}

/// A path that is written in `module`, from the crate's root. `None` if it leads out of the crate.
fn absolute(path: &[String], module: &[String], sources: &Sources) -> Option<ItemPath> {
    let supers = path.iter().take_while(|it| *it == "super").count();
    match path[0].as_str() {
        "crate" => Some(path[1..].to_vec()),
        "self" => Some([module, &path[1..]].concat()),
        "super" => Some([&module[..module.len().checked_sub(supers)?], &path[supers..]].concat()),
        _ => sources.contains_key(&[module, &path[..1]].concat()).then(|| [module, path].concat()),
    }
}

/// The module whose file defines this item, going through any `pub use`.
fn owner(path: &[String], exports: &BTreeMap<ItemPath, ItemPath>, sources: &Sources) -> ItemPath {
    let is_known = |head: &&[String]| sources.contains_key(*head) || exports.contains_key(*head);
    let head = (1..=path.len()).rev().map(|it| &path[..it]).find(is_known).unwrap_or_default();
    match exports.get(head).filter(|_| !sources.contains_key(head)) {
        Some(origin) => owner(&[origin, &path[head.len()..]].concat(), exports, sources),
        None => head.to_vec(),
    }
}

/// Each import that lies on a circle, or on a way from one circle to another, as `importer -> imported`.
fn circular_imports(sources: &Sources) -> Vec<String> {
    let (mut exports, mut used) = (BTreeMap::new(), Vec::new());
    for (module, source) in sources {
        for (path, is_export) in written_paths(source) {
            let Some(path) = absolute(&path, module, sources) else { continue };
            if is_export {
                exports.insert([module, &path[path.len() - 1..]].concat(), path);
            } else {
                used.push((module.clone(), path));
            }
        }
    }
    let imports = used.into_iter().map(|(module, path)| (module, owner(&path, &exports, sources)));
    let mut imports =
        BTreeSet::from_iter(imports.filter(|(from, to)| from != to && !to.is_empty()));
    // An import is in no circle if nothing imports its start, or its end imports nothing.
    loop {
        let (starts, ends): (BTreeSet<_>, BTreeSet<_>) = imports.iter().cloned().unzip();
        let count = imports.len();
        imports.retain(|(from, to)| ends.contains(from) && starts.contains(to));
        if imports.len() == count {
            let show = |(from, to): &(ItemPath, ItemPath)| [from.join("::"), to.join("::")];
            return imports.iter().map(|import| show(import).join(" -> ")).collect();
        }
    }
}

#[test]
fn no_crate_has_an_import_circle() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manifest: toml::Table =
        fs::read_to_string(root.join("Cargo.toml")).unwrap().parse().unwrap();
    let members = manifest["workspace"]["members"].as_array().unwrap();
    let mut circles = BTreeMap::new();
    for folder in members.iter().map(|it| it.as_str().unwrap()).chain(["."]) {
        let mut sources = Sources::new();
        read_sources(&root.join(folder).join("src"), &[], &mut sources);
        assert!(sources.len() > 1, "{folder}");
        circles.insert(folder, circular_imports(&sources));
    }
    assert!(circles.values().all(Vec::is_empty), "{circles:#?}");
}

#[test]
fn a_circle_is_found_through_a_use_tree_an_export_and_a_plain_path() {
    let with = |last: &str| {
        let files = [
            ("a", "use crate::{b::{Other as Another, Thing}};"),
            ("b", "mod inner; pub use inner::Thing; pub struct Other;"),
            ("b::inner", "pub struct Thing(super::super::c::Part);"),
            ("c", last),
        ];
        let source =
            |(name, text): (&str, &str)| (name.split("::").map(Into::into).collect(), text.into());
        circular_imports(&files.map(source).into())
    };
    assert_eq!(with("fn f() { crate::a::g() }"), ["a -> b::inner", "b::inner -> c", "c -> a"]);
    assert_eq!(with("use crate::b::Other; // crate::a::g"), [""; 0]);
}
