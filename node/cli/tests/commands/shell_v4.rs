//! FQL v4 in `dunlin query` and `dunlin shell`.

use crate::clients::feed;
use crate::support::{Place, START, assert_refuses, output};

#[test]
fn a_session_mixes_the_languages_and_keeps_its_constants() {
    let place = Place::new();
    let _server = place.serve(START);
    let script = "Select('ref', CreateCollection({\n  name: 'Bird', // a comment\n}))\n\
        const bird = id => Ref(Collection('Bird'), id)\n\
        Select('data', q.Create(bird('1'), { data: { grams: 48.0 } })); bird('1')\n\
        Bird.byId('1')!.grams\n\
        bird('2')\n\
        Do(1,\n  Add(1, 'two'))\n\
        3\n";
    let (succeeded, results, error) = feed(&mut place.dunlin(&["shell"]), script);
    let reference = |id| format!("Ref(Collection(\"Bird\"), \"{id}\")");
    assert_eq!(results, format!("Collection(\"Bird\")\n{{ grams: 48.0 }}\n{}\n48.0\n{}\n", reference(1), reference(2)));
    assert!(!succeeded && error.starts_with("error: invalid argument: Number expected"), "{error}");
    assert!(error.contains("at *query*:2:10"), "{error}");
}

#[test]
fn a_flag_or_the_users_own_function_decides_the_language() {
    let place = Place::new();
    let _server = place.serve(START);
    let query = |arguments: &[&str]| output(place.dunlin(&["query"]).args(arguments));
    assert_eq!(query(&["Add(1, 2)"]), "3");
    assert_eq!(query(&["Add(1, 2)", "--typecheck", "false"]), "3");
    assert!(!feed(&mut place.dunlin(&["query", "Add(1, 2)", "--language", "v10"]), "").0);
    assert_eq!(query(&["q.Date('2031-05-06')", "--format", "tagged"]), "{\n  \"@date\": \"2031-05-06\"\n}");

    place.query("Function.create({ name: 'Add', body: '(a, b) => \"mine\"' })");
    assert_eq!(query(&["Add(1, 2)"]), "\"mine\"");
    assert_eq!(query(&["Add(1, 2)", "--language", "v4"]), "3");
    assert_refuses(&mut place.dunlin(&["query", "1", "--language", "v4", "--secret", "no"]), &["accept this secret"]);
}
