//! Runs `tests/scripts`. A script is cases with a blank line between them; a case is its input, a
//! line of `---`, and the result. `UPDATE_GOLDEN=1` records the results.
//!
//! In an input, `<value>` is a template's hole, and a line of `~` is a blank one.

use std::{env, fs};

use dunlin_syntax::{
    Diagnostic, ExprKind, FieldType, HOLE, Member, Setting, Source, check_item_names, parse_field_type, parse_lambda,
    parse_path, parse_query, parse_schema, parse_type,
};

use crate::outline::outline_query;

#[test]
fn expressions() {
    for script in ["literals", "strings", "operators", "chains", "lambdas", "blocks", "templates"] {
        run(script, query);
    }
}

#[test]
fn types() {
    run("types", |source| {
        let printed = parse_type(source)?.to_string();
        assert_eq!(parse_type(&Source::query(&*printed))?.to_string(), printed);
        Ok(printed)
    });
}

#[test]
fn paths() {
    run("paths", |source| Ok(format!("{:?}", parse_path(source)?)));
}

#[test]
fn field_types() {
    run("field-types", |source| {
        let FieldType { value, defaults } = parse_field_type(source)?;
        let defaults = defaults.iter().map(|default| format!("\n{} = {}", default.path.join("."), default.value));
        Ok(format!("{value}{}", defaults.collect::<String>()))
    });
}

#[test]
fn schemas() {
    run("schemas", |source| {
        let items = parse_schema(source)?;
        check_item_names(&items)?;
        let outlines = items.iter().map(|item| {
            let first_line = source.slice(item.span).lines().next().unwrap();
            let members = outline_members(source, &item.members, 1);
            format!("{:?} {}, from `{first_line}`{members}", item.kind, item.name.text)
        });
        Ok(outlines.collect::<Vec<_>>().join("\n"))
    });
}

/// The kind of each member, and the text that its span covers.
fn outline_members(source: &Source, members: &[Member], depth: usize) -> String {
    let outline = |member: &Member| {
        let name = member.name.as_ref().map_or(String::new(), |name| format!(" {}", name.text));
        let detail = match &member.setting {
            Setting::Block(children, _) => outline_members(source, children, depth + 1),
            Setting::Paths(paths) => format!(": {paths:?}"),
            _ => format!(": `{}`", source.slice(member.span)),
        };
        format!("\n{}{:?}{name}{detail}", "  ".repeat(depth), member.kind)
    };
    members.iter().map(outline).collect()
}

#[test]
fn free_variables() {
    run("free-variables", |source| Ok(format!("{:?}", parse_lambda(source)?.free_variables())));
}

/// The outline of a query, which must also survive being printed and parsed again.
pub fn query(source: &Source) -> Result<String, Diagnostic> {
    let query = parse_query(source)?;
    let outline = outline_query(&query.body);
    if query.holes.is_empty()
        && let ExprKind::Block(block) = &query.body.kind
    {
        let printed = block.to_string();
        let again = parse_query(&Source::query(&*printed)).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(outline_query(&again.body), outline, "printed as {printed}");
    }
    Ok(outline)
}

fn run(script: &str, evaluate: fn(&Source) -> Result<String, Diagnostic>) {
    let path = format!("{}/tests/scripts/{script}", env!("CARGO_MANIFEST_DIR"));
    let recorded = fs::read_to_string(&path).unwrap();
    let cases = recorded.trim_end().split("\n\n").map(|case| {
        if case.starts_with("# ") {
            return case.to_string();
        }
        let input = case.split("\n---").next().unwrap();
        let source = Source::query(input.replace("<value>", HOLE).replace("\n~\n", "\n\n"));
        format!("{input}\n---\n{}", evaluate(&source).unwrap_or_else(|error| error.to_string()))
    });
    let actual: Vec<String> = cases.collect();
    if env::var_os("UPDATE_GOLDEN").is_some() {
        return fs::write(&path, actual.join("\n\n") + "\n").unwrap();
    }
    for (actual, recorded) in actual.iter().zip(recorded.trim_end().split("\n\n")) {
        assert!(actual == recorded, "{path} has\n{recorded}\nbut the result is\n{actual}");
    }
}
