<?php
function main(): void {
    $size = 200000;
    $seed = 1;
    $item = [];
    for ($i = 0; $i < $size; $i++) {
        $seed = $seed * 16807 % 2147483647;
        $item[] = $seed % 1000000;
    }
    $gap = $size;
    while ($gap > 1) {
        $gap = intdiv($gap, 3) + 1;
        for ($i = $gap; $i < $size; $i++) {
            $value = $item[$i];
            for ($j = $i; $j >= $gap && $item[$j - $gap] > $value; $j -= $gap) $item[$j] = $item[$j - $gap];
            $item[$j] = $value;
        }
    }
    echo $item[$size / 4 - 1], " ", $item[$size / 2 - 1], " ", $item[$size * 3 / 4 - 1], "\n";
}
main();
