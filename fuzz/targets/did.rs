//! A key from any DID can be named again, and a `did:web` leads only to an https URL.
#![no_main]

use credentials::did;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let encoded = signing::base64url(text);
    for did_url in [
        text.to_owned(),
        format!("did:key:z{text}"),
        format!("did:jwk:{encoded}#0"),
        format!("did:ion:EiA:{encoded}#key"),
    ] {
        if let Ok(holder) = did::resolve_key(&did_url) {
            let again = did::resolve_key(&format!("{}#0", did::of_key(&holder.key)));
            assert_eq!(again.map(|again| again.key), Ok(holder.key));
        }
    }
    if let Ok(url) = did::document_url(&format!("did:web:{text}")) {
        assert!(url.scheme() == "https" && url.username().is_empty() && url.query().is_none());
        assert!(url.path().ends_with("/did.json") && url.fragment().is_none());
    }
});
