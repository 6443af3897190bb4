<?php
function main(): void {
    $total = $sevens = 0;
    for ($i = 1; $i <= 500000; $i++) {
        $line = "order $i from user" . $i % 100 . "@example.org on Monday";
        if (preg_match('/([a-z0-9]+)@([a-z]+)\.org/', $line, $found)) $total += strlen($found[1]);
        if (preg_match('/^order [0-9]*7 /', $line)) $sevens++;
    }
    echo "$total $sevens\n";
}
main();
