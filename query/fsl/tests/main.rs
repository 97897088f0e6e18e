//! Runs `tests/scripts` against an engine in memory. `UPDATE_GOLDEN=1` records the results.
//!
//! A step is a line `> command arguments`, its input, a line of `---`, and the result. In an input, a line
//! `# NAME` starts another file. `> new TITLE` moves to an empty database.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod session;

use std::{env, fs};

use dunlin_fsl::{Answer, Operation, Options, Upload};

use session::Session;

#[tokio::test]
async fn pushing() {
    run("pushing").await;
}

#[tokio::test]
async fn errors() {
    run("errors").await;
}

#[tokio::test]
async fn diffs() {
    run("diffs").await;
}

#[tokio::test]
async fn patching() {
    run("patching").await;
}

#[tokio::test]
async fn staging() {
    run("staging").await;
}

#[tokio::test]
async fn building() {
    run("building").await;
}

#[tokio::test]
async fn items() {
    run("items").await;
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let clean = "// Kaj på ön ⚓\nfunction greet() {\n  <<-END\n    hej\n  END\n}\n";
    let windows = clean.replace('\n', "\r\n");
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let forms = [
        clean.replace('\n', "\r").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        utf16(clean, u16::to_be_bytes),
        windows.into_bytes(),
        marked.into_bytes(),
    ];
    let mut session = Session::new();
    for form in forms {
        session.step("new", "").await;
        session.ask(push("main.fsl", form), Options::default()).await.unwrap();
        let read = session.ask(Operation::ReadFile("main.fsl".into()), Options::default()).await.unwrap();
        assert!(matches!(read.answer, Answer::Content(text) if text == clean));
    }
    let latin1 = b"collection Boat {}\n// Kaj p\xe5 \xf6n\n".to_vec();
    let error = session.ask(push("old.fsl", latin1), Options::default()).await.err().unwrap().to_string();
    assert!(error.contains("Save the file as UTF-8.\nat old.fsl:2:9"), "{error}");
}

#[tokio::test]
async fn deep_nesting_is_refused_without_overflowing_the_stack() {
    let mut session = Session::new();
    session.step("new", "").await;
    for opening in ["{ a: ", "Array<", "Int = (", "{ a: Int = { let b: "] {
        let text = format!("collection Boat {{ hold: {}", opening.repeat(5000));
        let error = session.ask(push("main.fsl", text.into_bytes()), Options::default()).await.err().unwrap();
        assert!(error.to_string().contains("at main.fsl:1:"), "{error}");
    }
}

fn push(name: &str, contents: Vec<u8>) -> Operation {
    Operation::Push(Some(vec![Upload { name: name.into(), contents: contents.into() }]))
}

async fn run(script: &str) {
    let path = format!("{}/tests/scripts/{script}", env!("CARGO_MANIFEST_DIR"));
    let recorded = format!("\n{}", fs::read_to_string(&path).unwrap());
    let (mut session, mut actual) = (Session::new(), Vec::new());
    for step in recorded.split("\n> ").skip(1) {
        let question = step.split("\n---\n").next().unwrap().trim_end();
        let (command, input) = question.split_once('\n').unwrap_or((question, ""));
        let result = match session.step(command, input).await {
            Some(result) => format!("{question}\n---\n{}\n", result.trim_end()),
            None => format!("{question}\n"),
        };
        let is_same = result.trim_end() == step.trim_end();
        assert!(
            is_same || env::var_os("UPDATE_GOLDEN").is_some(),
            "{path} has\n> {step}\nbut the result is\n> {result}"
        );
        actual.push(format!("> {result}"));
    }
    if env::var_os("UPDATE_GOLDEN").is_some() {
        fs::write(&path, actual.join("\n")).unwrap();
    }
}
