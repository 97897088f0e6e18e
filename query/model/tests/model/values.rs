use std::cmp::Ordering;

use dunlin_model::*;

use crate::support::*;

#[test]
fn equality_ignores_number_width_and_field_order() {
    assert_eq!(Value::from(object! { a: 1, b: 2.0 }), Value::from(object! { b: 2_i64, a: 1.0 }));
    assert_eq!(Value::Id(7), Value::from("7"));
    assert_eq!(Value::from(f64::NAN), Value::from(-f64::NAN));
    assert_ne!(Value::from(0.0), Value::from(-0.0));
    assert_ne!(Value::from(object! { a: Value::Null }), Value::from(object! {}));
    assert_eq!(Value::from(1).compare(&"1".into()), None);
}

#[test]
fn strings_compare_by_utf16_unit() {
    let texts = ["", "B", "a", "é", "\u{D7FF}", "😀", "😀a", "\u{E000}", "\u{FFFF}"].map(Value::from);
    assert!(texts.windows(2).all(|pair| pair[0].total_order(&pair[1]) == Ordering::Less));
}

#[test]
fn a_large_object_keeps_its_order_and_finds_its_fields() {
    let mut object: Object = (0..100).map(|number| (format!("f{number}"), Value::Int(number))).collect();
    let copy = object.clone();
    assert_eq!(object.insert("f70", -1), Some(70.into()));
    assert_eq!(object.remove("f0"), Some(0.into()));
    object.insert("last", true);
    assert_eq!((object.get("f70"), object.get("last")), (Some(&(-1).into()), Some(&true.into())));
    assert_eq!((object.entries()[69].0.as_str(), copy.get("f70")), ("f70", Some(&70.into())));
}

#[test]
fn values_of_any_depth_can_be_compared_and_dropped_but_not_stored() {
    let nest = |depth| (0..depth).fold(Value::Null, |inner, _| array![object! { a: inner }]);
    assert!(nest(100_000) == nest(100_000) && nest(100_000).total_order(&nest(99_999)).is_lt());
    assert!(nest(MAX_VALUE_DEPTH / 2).is_within_limits() && !nest(MAX_VALUE_DEPTH / 2 + 1).is_within_limits());

    let world = World::with_items(object! {});
    assert!(world.add(object! { deep: nest(MAX_VALUE_DEPTH / 2 - 1) }).is_ok());
    assert_eq!(refusal(world.add(object! { deep: nest(100_000) })), "value_too_large");
}

#[test]
fn a_value_that_doubles_is_known_to_be_too_large() {
    let doubled = (0..80).fold(Value::Null, |half, _| array![half.clone(), half]);
    assert!(!doubled.is_within_limits());
    assert_eq!(refusal(World::with_items(object! {}).add(object! { doubled: doubled })), "invalid_request");
}

#[test]
fn long_strings_count_as_parts_until_they_are_overwritten() {
    let long = Value::from("x".repeat(16 << 20));
    assert!(long.is_within_limits() && !Value::from(vec![long.clone(); 64]).is_within_limits());

    let mut object = object! { a: long.clone(), b: long };
    object.insert("a", array![1, 2]);
    object.remove("b");
    assert_eq!(Value::from(object).parts(), 3);
}

#[test]
fn times_and_dates_read_and_print_as_iso_8601() {
    for (text, shown) in [
        ("2032-02-29T07:08Z", "2032-02-29T07:08:00Z"),
        ("1969-12-31T23:59:59.5Z", "1969-12-31T23:59:59.500Z"),
        ("2031-01-01T00:30:00.000001+01:00", "2030-12-31T23:30:00.000001Z"),
        ("2031-01-01T00:00:00.123456789-0130", "2031-01-01T01:30:00.123456789Z"),
        ("+12345-06-07T00:00:00Z", "+12345-06-07T00:00:00Z"),
        ("-0001-01-01T00:00:00Z", "-0001-01-01T00:00:00Z"),
    ] {
        assert_eq!(Time::parse(text).unwrap().to_string(), shown);
    }
    for text in ["2031-02-29T00:00Z", "2031-01-01", "2031-01-01T00:00", "2031-1-1T00:00Z", "2031-01-01T25:00Z", "Té"] {
        assert_eq!(Time::parse(text), None, "{text}");
    }
    let date = Date::parse("2024-12-31").unwrap();
    assert_eq!((date.days(), date.day_of_week(), date.day_of_year()), (20_088, 2, 366));
}

#[test]
fn paths_parse_as_index_definitions_spell_them() {
    let parse = |text| Path::parse(text).map(|path| path.to_string());
    assert_eq!(parse("a.b[0]"), Some("a.b[0]".to_owned()));
    assert_eq!(parse(r#".['odd name']["x"].y"#), Some("odd name.x.y".to_owned()));
    for text in ["", ".", "a..b", "a.", "a[", "a[-1]", "a b", "a-b", "1a", "a[0]b", "['é"] {
        assert_eq!(parse(text), None, "{text}");
    }
}
