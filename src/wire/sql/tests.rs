use proptest::prelude::*;

use super::*;

fn shape(text: &str) -> Option<String> {
    let shape = commands(text).next()?.unwrap().query()?.shape.clone()?;
    let constants: Vec<String> =
        shape.constants.iter().map(|constant| constant.value().to_string()).collect();
    Some(format!("{} | {}", Vec::from_iter(shape.text.split_whitespace()).join(" "), constants.join(" ")))
}

#[test]
fn constants_that_are_compared_or_give_a_page_become_parameters() {
    let query = "SELECT 1 FROM t WHERE a='it''s'::text AND b>=-5 AND c IN (1, 2.5) AND d BETWEEN 3 AND 4 ORDER BY 1 LIMIT $1 OFFSET 9";
    let wanted = "SELECT 1 FROM t WHERE a= $2 ::text AND b>= $3 AND c IN ( $4 , $5 ) AND d BETWEEN $6 AND $7 ORDER BY 1 LIMIT $1 OFFSET $8";
    assert_eq!(shape(query).unwrap(), format!("{wanted} | it's -5 1 2.5 3 4 9"));
}

#[test]
fn a_constant_whose_spelling_could_matter_stays() {
    for rest in [
        "= 7 / 2",
        "= 2.0::text",
        "= 1e3",
        "= -1::text",
        "= E'\\n'",
        "IN (SELECT 1, 2)",
        "= 1 AND b = ?",
        "/* = 1 */",
    ] {
        assert_eq!(shape(&format!("SELECT 1 FROM t WHERE a {rest}")), None, "{rest}");
    }
}

#[test]
fn only_a_semicolon_outside_quotes_and_comments_ends_a_statement() {
    let text = "SELECT ';', \";\", $a$;$$;$a$, E'\\';' /* /* ; */ ; */ -- ;\n; ;BEGIN";
    assert_eq!(commands(text).count(), 2);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), cases: 3000, ..Default::default() })]

    #[test]
    fn a_fault_in_any_text_has_a_place_within_it(
        text in "(copy|set|fetch|declare|prepare|execute|explain|select|show|)( ?(to|stdout|csv|from|as|in|é|[-$'\"(),;=.*/1e\\\\]|::)){0,10}"
    ) {
        let failures: Vec<_> = commands(&text).filter_map(Result::err).collect();
        prop_assert!(failures.iter().all(|failure| failure.position <= Some(text.chars().count())));
    }
}
