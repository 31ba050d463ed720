//! Whatever `WWW-Authenticate` header parses, reads the same once we have written it.
#![no_main]

use oidc_client::Challenge;

libfuzzer_sys::fuzz_target!(|header: &str| {
    if let Ok(challenges) = Challenge::parse(header) {
        let written: Vec<String> = challenges.iter().map(Challenge::to_string).collect();
        assert_eq!(Challenge::parse(&written.join(", ")).ok(), Some(challenges));
    }
});
