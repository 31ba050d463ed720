//! Reading any export file ends in counts or an error, never a panic.
#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if store::export::verify(file).is_ok() {
        assert!(store::export::is_export(file));
    }
});
