#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| ms2::fuzzing::backup(bytes));
