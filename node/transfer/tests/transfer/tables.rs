//! CSV and TSV, as people save them.

use super::*;

const CLEAN: &str = "name,zip,price,sold,open\n\"Café Müller, Zürich\",00123,1234.5,2024-01-31,true\n\"Crème\nbrûlée\",45678,2,2024-02-03,false\n";
const ROWS: &str = "T.all().map(.data).toArray()";

async fn assert_reads(text: impl AsRef<[u8]>, options: ImportOptions, expected: &str) {
    let (database, case) = (Database::new(), String::from_utf8_lossy(text.as_ref()).into_owned());
    let report = database.import(&[("T.csv", text)], options).await;
    assert!(report.outcome.is_ok() && report.rejects.is_empty(), "{case}: {:?} {}", report.outcome, report.said);
    assert_eq!(database.tagged(ROWS).await, database.tagged(expected).await, "{case}");
}

#[tokio::test]
async fn every_variation_reads_as_the_clean_file() {
    let delimited = |mark| CLEAN.replace(',', mark).replace(&format!("{mark} "), ", ");
    let dated = |first, second| CLEAN.replace("2024-01-31", first).replace("2024-02-03", second);
    let variations: [Vec<u8>; 21] = [
        CLEAN.into(),
        CLEAN.trim_end().into(),
        gzip(CLEAN),
        format!("\u{FEFF}{CLEAN}").into(),
        utf16(&format!("\u{FEFF}{}", delimited("\t")), u16::to_le_bytes),
        utf16(&format!("\u{FEFF}{CLEAN}"), u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        delimited("\t").into(),
        delimited("|").into(),
        format!("sep=;\n{}", delimited(";")).into(),
        delimited(";").replace("1234.5", "1.234,5").into(),
        CLEAN.replace("1234.5", "\"1,234.50\"").replace("true", "TRUE").into(),
        format!("\n{}\n,,,,\n", CLEAN.replace("true\n", "true\n\n,,,,\n")).into(),
        format!("Sales, by shop\n\n{CLEAN}").into(),
        format!("Sales,,,,\n,,,,\n{CLEAN}").into(),
        CLEAN.replace("true\n", "true,\nname,zip,price,sold,open\n").into(),
        dated("31.01.2024", "03.02.2024").into(),
        dated("31 Jan 2024", "\"February 3, 2024\"").into(),
        dated("1/31/2024", "2/3/2024").into(),
    ];
    let expected = r#"[
        { name: "Café Müller, Zürich", zip: "00123", price: 1234.5, sold: Date("2024-01-31"), open: true },
        { name: "Crème\nbrûlée", zip: "45678", price: 2, sold: Date("2024-02-03"), open: false }]"#;
    for variation in variations {
        assert_reads(variation, plain(), expected).await;
    }
}

#[tokio::test]
async fn what_is_ambiguous_names_the_flag_that_settles_it() {
    let (dates, numbers) = ("a,b\nx,01/02/2024\n", "a;b\nx;1.234\n");
    for (text, words) in [
        (dates, "T.csv:2: `01/02/2024` in the column `b` may have the day or the month first; pass --date-order"),
        (numbers, "T.csv:2: `1.234` in the column `b` may have a decimal point or comma; pass --decimal"),
        ("1,2\n3,4\n", "--header-line"),
        ("a,a\n1,2\n", "two columns are called `a`"),
        ("a,b\n1,2\n3,\"4\n5,6\n", "line 3 does not end"),
    ] {
        let error = Database::new().import(&[("T.csv", text)], plain()).await.outcome.unwrap_err().0;
        assert!(error.contains(words), "{error}");
    }
    let month_first = ImportOptions { date_order: Some(DateOrder::MonthFirst), ..plain() };
    assert_reads(dates, month_first, "[{ a: 'x', b: Date('2024-01-02') }]").await;
    assert_reads(numbers, ImportOptions { decimal: Some(Decimal::Comma), ..plain() }, "[{ a: 'x', b: 1234 }]").await;
    assert_reads("a;b\n0,5;1.234\n", plain(), "[{ a: 0.5, b: 1234 }]").await;
    let cyrillic = ImportOptions { encoding: Some("windows-1251".into()), ..plain() };
    assert_reads(b"a\n\xDF\n", cyrillic, "[{ a: 'Я' }]").await;
}

#[tokio::test]
async fn codes_stay_text_unless_a_type_is_given() {
    let text = "a,b,c,d,e\n+4420,12E3,12345678901234567890123,007,86400\n";
    let codes = "a: '+4420', b: '12E3', c: '12345678901234567890123'";
    assert_reads(text, plain(), &format!("[{{ {codes}, d: '007', e: 86400 }}]")).await;
    let expected = format!("[{{ {codes}, d: 7, e: Time('1970-01-02T00:00:00Z') }}]");
    assert_reads(text, typed(&["d::int", "e::dateEpochSeconds"]), &expected).await;
    let expected = "[{ a: '007', b: Time('2024-01-31T09:05:00Z') }]";
    assert_reads("a, b\n007, 31.01.2024 9:05\n", typed(&["b::time"]), expected).await;
    let said = Database::new().import(&[("T.csv", "a,b\nkg,x\n2,y\n")], plain()).await.said;
    assert!(said.contains("left `a` as text because of `kg` on line 2") && !said.contains("`b`"), "{said}");
}

#[tokio::test]
async fn bad_rows_have_their_own_lines() {
    let text = b"a,b\n\"\xC3\xA9\n\xC3\xA9\",1\n\nshort\nx,2,extra\n\xFF,3\ny,many\nz,4\nw,5";
    let report = Database::new().import(&[("T.csv", text)], typed(&["b::int"])).await;
    assert_eq!(report.counts(), [3, 0, 4], "{}", report.said);
    let rejects: Vec<_> = report.rejects.iter().map(|reject| json!([reject["line"], reject["row"]])).collect();
    assert_eq!(json!(rejects), json!([[5, "short"], [6, "x,2,extra"], [7, "\u{FFFD},3"], [8, "y,many"]]));
}
