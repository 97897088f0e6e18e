//! The `limits` settings as FQL v4, GraphQL and schema files meet them, on one server that has them all low.

use crate::front_ends::FrontEnd::{GraphQl, Import, Push, V4, V10};
use crate::front_ends::root_client;
use crate::support::{Place, START};

const SETTINGS: &str = "root_secret = 'root'
[limits]
request_bytes = 65536
header_bytes = 1024
query_tags = 2
max_timeout_ms = 150000
memory_bytes = 8388608
compute_ops = 2000
document_bytes = 4096
index_entry_bytes = 256
transaction_bytes = 16384
string_length = 100000
v4_stack_frames = 16
v4_page_size = 64
roles_per_collection = 1
schema_files = 2";

const SCHEMA: &str = "type Note { text: String  key: String @unique }
type Query { notes: [Note]  hold(n: Int): Int @resolver  work(n: Int): Int @resolver  grow(n: Int): Int @resolver
             down(n: Int): Int @resolver }";

/// What each resolver does with `n`, an `n` within a limit, one past it, and a part of the message that this gets.
const FUNCTIONS: [(&str, &str, usize, usize, &str); 4] = [
    (
        "hold",
        "Count(Map(times(n), _ => Repeat(Space(1000), 60)))",
        20,
        400,
        "Query memory exceeds the limit of 8388608 bytes",
    ),
    ("work", "Count(Map(times(n), _ => Count(Map(times(400), x => Abs(x)))))", 10, 400, "too much compute"),
    ("grow", "Length(Repeat(Space(1000), n))", 100, 101, "exceeds limit 100000"),
    ("down", "If(Equals(n, 0), 0, Call('down', [Subtract(n, 1)]))", 15, 16, "maximum limit of 16"),
];

/// How many notes to write, and the length of their field.
type Notes = (usize, usize);

/// A field, notes within a limit, notes past it, and a part of the message that these get.
const WRITES: [(&str, [Notes; 2], &str); 3] = [
    ("text", [(1, 2048), (1, 4096)], "Document size exceeds the limit of 4096"),
    ("key", [(1, 128), (1, 512)], "exceed the limit of 256 bytes"),
    ("text", [(7, 2048), (8, 2048)], "Transaction size exceeds the limit of 16384"),
];

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    Vec::from_iter((0..count).map(item)).join(", ")
}

#[tokio::test]
async fn each_limit_holds_in_v4_and_graphql() {
    let place = Place::new();
    place.write("limits.toml", SETTINGS);
    let _server = place.serve(&[START, &["--config", "limits.toml"]].concat());
    let client = &root_client(&place);
    // GraphQL answers 200 to a query that fails, as Fauna did.
    let refused = async |front_end: crate::front_ends::FrontEnd, text: &str, phrase: &str| {
        let answer = front_end.ask(client, text, &[]).await;
        let (status, said) = (if matches!(front_end, GraphQl) { 200 } else { 400 }, answer.body.to_string());
        assert!(answer.status == status && said.contains(phrase), "{text:.200} gave {} {said:.400}", answer.status);
    };

    Push.expect(client, "// file main.fsl\n// file a.fsl\n").await;
    refused(Push, "// file main.fsl\n// file a.fsl\n// file b.fsl\n", "Too many files").await;

    Import.expect(client, SCHEMA).await;
    for (name, body, within, past, phrase) in FUNCTIONS {
        let times = format!("const times = n => Take(n, {:?})", [0; 400]);
        V4.expect(
            client,
            &format!("{times}; const f = n => {body}; Update(Function('{name}'), {{ body: Query(Lambda(['n'], f(Var('n')))) }})"),
        )
        .await;
        for (front_end, form) in [(V4, format!("Call('{name}', [@])")), (GraphQl, format!("{{ {name}(n: @) }}"))] {
            front_end.expect(client, &form.replace('@', &within.to_string())).await;
            refused(front_end, &form.replace('@', &past.to_string()), phrase).await;
        }
    }

    for (front_end, letter) in [(V4, "a"), (GraphQl, "b")] {
        for (field, [within, past], phrase) in WRITES {
            let write = |(count, length): Notes| {
                let data = format!("data: {{ {field}: \"{}\" }}", letter.repeat(length));
                match front_end {
                    V4 => format!("[{}]", numbered(count, |_| format!("Create(Collection('Note'), {{ {data} }})"))),
                    _ => {
                        format!("mutation {{ {} }}", numbered(count, |n| format!("n{n}: createNote({data}) {{ _id }}")))
                    }
                }
            };
            front_end.expect(client, &write(within)).await;
            refused(front_end, &write(past), phrase).await;
        }
        let padded = |bytes| format!("{{ __typename {} }}", " ".repeat(bytes));
        let text = |bytes| if matches!(front_end, V4) { format!("{:?}", padded(bytes)) } else { padded(bytes) };
        front_end.expect(client, &text(60_000)).await;
        assert_eq!(front_end.ask(client, &text(66_000), &[]).await.status, 413);
        assert_eq!(front_end.ask(client, &text(1), &[("x-padding", &"p".repeat(1024))]).await.status, 400);
    }
    assert_eq!(V10.expect(client, "Note.all().count()").await, 2 * (1 + 1 + 7), "a refused query writes nothing");

    // GraphQL's own memory, with no resolver.
    V10.expect(client, &format!("Note.create({{ id: 1, text: '{}' }})", "t".repeat(4000))).await;
    let copies = |count| {
        let (notes, texts) = (
            numbered(count, |n| format!("n{n}: findNoteByID(id: 1) {{ ...T }}")),
            numbered(count, |n| format!("t{n}: text")),
        );
        format!("{{ {notes} }} fragment T on Note {{ {texts} }}")
    };
    GraphQl.expect(client, &copies(10)).await;
    refused(GraphQl, &copies(80), FUNCTIONS[0].4).await;

    V10.expect(client, "Set.sequence(0, 60).forEach(_ => Note.create({}))").await;
    let page = V4.expect(client, "Paginate(Documents(Collection('Note')), { size: 70 })").await;
    let notes = GraphQl.expect(client, "{ notes(_size: 64) { data { _id } } }").await;
    assert_eq!([&page, &notes["notes"]].map(|page| page["data"].as_array().unwrap().len()), [64, 64]);
    refused(GraphQl, "{ notes(_size: 65) { after } }", "between 0 and 64").await;

    let role = |name| {
        format!("CreateRole({{ name: '{name}', privileges: [], membership: {{ resource: Collection('Note') }} }})")
    };
    V4.expect(client, &role("one")).await;
    refused(V4, &role("two"), "Maximum allowed: 1").await;

    for (name, within, past) in [("x-query-timeout", "150000", "150001"), ("x-fauna-tags", "a=1,b=2", "a=1,b=2,c=3")] {
        let status = async |value| V4.ask(client, "1", &[(name, value)]).await.status;
        assert_eq!((status(within).await, status(past).await), (200, 400), "{name}");
    }
}
