<?php
function main(): void {
    $file = fopen("large.txt", "r");
    $lines = $total = 0;
    while (($line = fgets($file)) !== false) {
        $lines++;
        $total += (int) explode(":", $line)[2];
    }
    echo "$lines $total\n";
}
main();
