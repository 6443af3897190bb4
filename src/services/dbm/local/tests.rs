use std::collections::BTreeMap;

use super::*;

/// Random operations, with restarts and snapshots between them, must give what a map gives.
#[tokio::test(flavor = "multi_thread")]
async fn the_records_behave_like_a_map() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(11));
    let (mut local, mut model) = (Local::new(folder.path(), 1), [BTreeMap::new(), BTreeMap::new()]);
    for step in 0..12_000 {
        let which = random.usize(..2);
        let (scope, map) = (format!("a/{which}"), &mut model[which]);
        let key = format!("s{}", random.usize(..700)).repeat(if random.u8(..) == 0 { 2_000 } else { 1 }).into_bytes();
        let ask = async |operation| local.perform(&scope, operation).await.unwrap();
        match random.usize(..2_000) {
            0 => {
                ask(Operation::Clear).await;
                map.clear();
            }
            1..6 => {
                local.release().await.unwrap();
                local = Local::new(folder.path(), 1);
            }
            6..900 => {
                let (value, replace) = (
                    vec![
                        step as u8;
                        1 + random.usize(..40)
                            * [1, 1, 1, 30, if step % 100 == 0 { 20_000 } else { 600 }][random.usize(..5)]
                    ],
                    random.bool(),
                );
                let is_stored = replace || !map.contains_key(&key);
                assert_eq!(
                    ask(Operation::Store { key: key.clone(), value: value.clone(), replace }).await.is_some(),
                    is_stored
                );
                map.extend(is_stored.then_some((key, value)));
            }
            900..1_400 => {
                assert_eq!(ask(Operation::Delete { key: key.clone() }).await.is_some(), map.remove(&key).is_some())
            }
            1_400..1_700 => assert_eq!(ask(Operation::Fetch { key: key.clone() }).await.as_ref(), map.get(&key)),
            1_700..1_800 => assert_eq!(ask(Operation::NextKey { after: None }).await.as_ref(), map.keys().next()),
            _ => assert_eq!(
                ask(Operation::NextKey { after: Some(key.clone()) }).await.as_ref(),
                map.keys().find(|later| **later > key)
            ),
        }
    }
    let listing = local.perform("a/", Operation::Measure).await.unwrap().unwrap();
    let snapshot = Scratch::new(folder.path()).unwrap();
    local.perform("a/", Operation::Snapshot { into: snapshot.name() }).await.unwrap();
    let mut all_bytes = 0;
    for (which, map) in model.iter().enumerate() {
        let bytes: usize = map.iter().map(|(key, value)| key.len() + value.len()).sum();
        assert!(String::from_utf8_lossy(&listing).contains(&format!("a/{which} {} {bytes}\n", map.len())));
        local.perform(&format!("a/{which}"), Operation::Clear).await.unwrap();
        let mut frozen = BTreeMap::new();
        let collect = |key: &[u8], value: &[u8]| {
            frozen.insert(key.to_vec(), value.to_vec());
            Ok(())
        };
        Frozen::open(snapshot.path()).unwrap().each(&which.to_string(), collect).unwrap();
        assert!(frozen == *map);
        all_bytes += bytes;
    }
    assert!(all_bytes > 500_000 && state::bytes_in(&folder.path().join(FOLDER)) < 300_000);
}
