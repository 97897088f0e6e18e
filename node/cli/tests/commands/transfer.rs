//! `dunlin import` and `dunlin export`.

use crate::clients::feed;
use crate::support::{Place, START, assert_refuses, output};

#[test]
fn files_go_in_and_an_export_moves_to_another_database() {
    let place = Place::new();
    let _server = place.serve(START);
    place.write("my shop.fsl", "collection User {\n  name: String\n  born: Date\n}\n");
    place.write("User.csv", "id;name;born\n1;Ada;10.12.1815\n2;Bo;never\n3;Cy;31.01.1990\n");
    output(&mut place.dunlin(&["import", "my shop.fsl"]));
    let (succeeded, result, log) = feed(&mut place.dunlin(&["import", "User.csv"]), "");
    assert!(!succeeded && result == "Imported 2 documents.\n" && log.contains("User.csv:3: "), "{result}{log}");
    assert!(place.read("dunlin-rejects.jsonl").contains("2;Bo;never"));

    place.query("Credential.create({ document: User(1), password: 'tide' })");
    assert!(output(&mut place.dunlin(&["export", "out"])).starts_with("Exported 3 documents"));
    assert_refuses(&mut place.dunlin(&["export", "out"]), &["not empty"]);
    assert_refuses(&mut place.dunlin(&["import", "out", "--secret", "no"]), &["does not accept this secret"]);

    let secret = output(&mut place.dunlin(&["database", "create", "copy"]));
    let in_copy = |arguments: &[&str]| output(place.dunlin(arguments).args(["--secret", &secret]));
    assert_eq!(in_copy(&["import", "out", "--dry-run"]), "Would import 3 documents.");
    assert_eq!(in_copy(&["import", "out"]), "Imported 3 documents.");
    assert_eq!(in_copy(&["import", "out"]), "Imported 0 documents; 3 already there.");
    let check = "User(1)!.born == Date('1815-12-10') && Credential.byDocument(User(1))!.verify('tide')";
    assert_eq!(in_copy(&["query", check]), "true");
}
