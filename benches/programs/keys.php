<?php
function main(): void {
    $seen = [];
    for ($i = 1; $i <= 2000000; $i++) {
        $key = "word" . $i * 7919 % 50000;
        $seen[$key] = ($seen[$key] ?? 0) + 1;
    }
    echo $seen["word77"], "\n";
}
main();
