//! Any text as a rule, with an FD after each `|`, through the parser, the planner and `explain`.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let mut parts = text.split('|');
    // With a rule's opening in place, no input is read as SQL, where a quoted name would be a file.
    let rule = joindex::Join::new(format!("Q({}", parts.next().unwrap_or_default()));
    if let Ok(explanation) = parts.fold(rule, joindex::Join::fd).explain() {
        assert!(
            explanation.is_selection_tractable() || !explanation.is_direct_access_tractable(),
            "an index can select"
        );
        assert!(!explanation.to_string().contains('\u{1b}'));
    }
});
