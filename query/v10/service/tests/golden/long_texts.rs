//! Queries too long to write in a script. Each is parsed, checked, run and dropped on an ordinary stack.

use crate::session::Session;

const LENGTH: usize = 20_000;

async fn run(parts: [&str; 4]) -> String {
    let [before, repeated, middle, closing] = parts;
    let query = format!("{before}{}{middle}{}", repeated.repeat(LENGTH), closing.repeat(LENGTH));
    Session::new().run(&["% typecheck on", &query]).await
}

#[tokio::test]
async fn a_run_of_any_length_gives_its_value() {
    for (parts, value) in [
        (["", "1 + ", "1", ""], "20001"),
        (["", "null ?? ", "7", ""], "7"),
        (["7", ".toString()", "", "!"], "\"7\""),
        (["let n = 0; ", "let n = n + 1; ", "n", ""], "20000"),
    ] {
        assert_eq!(run(parts).await.lines().next(), Some(value), "{parts:?}");
    }
}

#[tokio::test]
async fn deep_nesting_is_refused() {
    for parts in [
        ["", "1 ** ", "1", ""],
        ["", "!", "true", ""],
        ["", "if (false) 0 else ", "1", ""],
        ["", "[(", "1", ")]"],
        ["let n: ", "Array<", "Int", ">"],
    ] {
        assert!(run(parts).await.ends_with("error: Nesting exceeds the limit of 500 levels"), "{parts:?}");
    }
}
