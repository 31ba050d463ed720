//! Says what is wrong with a key, without quoting a value that may be a secret.

use config::ConfigError;

use super::layers::{self, SECRETS, Table};

pub(super) fn explain(error: serde_path_to_error::Error<ConfigError>, environment: &Table) -> String {
    let path = error.path().to_string();
    let mut cause = error.into_inner();
    while let ConfigError::At { error, .. } = cause {
        cause = *error;
    }
    let variable = layers::variable(&path);
    let key = match environment.keys().any(|key| layers::variable(key).starts_with(&variable)) {
        true => format!("`{path}` (from {variable})"),
        false => format!("`{path}`"),
    };
    let text = match cause {
        ConfigError::Type { expected, .. } => return format!("{key} must be {expected}"),
        ConfigError::NotFound(name) => {
            format!("missing field `{}`", name.rsplit('.').next().unwrap_or(&name))
        }
        other => other.to_string(),
    };
    // Serde names the field and then the known ones, each in backquotes.
    let mut quoted = text.split('`').skip(1).step_by(2);
    match quoted.next() {
        Some(name) if text.starts_with("unknown field") => {
            let table = path.strip_suffix(name).unwrap_or_default();
            format!("unknown key {key}{}", nearest(table, name, &quoted.collect::<Vec<_>>()))
        }
        Some(name) if text.starts_with("missing field") && path == "." => format!("`{name}` is missing"),
        Some(name) if text.starts_with("missing field") => format!("`{path}.{name}` is missing"),
        _ if text.contains("does not have variant constructor") => {
            format!("{key} is not one of the values that the manual lists for it")
        }
        _ => match text.rsplit_once(", expected ") {
            Some((_, "a sequence")) => format!("{key} must be a list, in square brackets"),
            Some((_, expected)) if expected == "a map" || expected.starts_with("struct ") => {
                format!("{key} must be a table, as in [{path}]")
            }
            Some((_, expected)) => format!("{key} must be {expected}"),
            None => format!("{key}: {text}"),
        },
    }
}

fn nearest(table: &str, name: &str, known: &[&str]) -> String {
    let files = known.iter().filter(|key| SECRETS.contains(key)).map(|key| format!("{key}_file"));
    let name = name.to_lowercase();
    let keys = known.iter().map(|&key| key.to_owned()).chain(files);
    match keys.map(|key| (strsim::osa_distance(&name, &key), key)).min() {
        Some((edits, key)) if edits <= 1 + name.len() / 4 => format!("; did you mean `{table}{key}`?"),
        Some((_, key)) => {
            format!("; the nearest is `{table}{key}`, and the keys here are {}", known.join(", "))
        }
        None => String::new(),
    }
}
