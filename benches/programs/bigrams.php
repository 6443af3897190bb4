<?php
function main(): void {
    $words = explode(" ", "the of and a to in is you that it he was for on are as with his they at be this have from or one had by word but not what all were we when your can said there");
    $size = count($words);
    $seed = 1;
    $previous = "the";
    $seen = [];
    $most = 0;
    $commonest = "";
    for ($i = 1; $i <= 2000000; $i++) {
        $seed = $seed * 16807 % 2147483647;
        $word = $words[$seed % $size];
        $pair = "$previous $word";
        $times = $seen[$pair] = ($seen[$pair] ?? 0) + 1;
        if ($times > $most) {
            $most = $times;
            $commonest = $pair;
        }
        $previous = $word;
    }
    echo count($seen), " $commonest $most\n";
}
main();
