<?php
function main() {
    $longest = 0;
    for ($start = 1; $start < 200000; $start++) {
        for ($n = $start, $steps = 0; $n != 1; $steps++) $n = $n % 2 == 0 ? $n / 2 : 3 * $n + 1;
        $longest = max($longest, $steps);
    }
    echo $longest, "\n";
}
main();
