<?php
function main() {
    $best = array_fill(0, 20001, 0);
    for ($thing = 1; $thing <= 400; $thing++) {
        $weight = $thing * 37 % 211 + 5;
        $worth = $thing * 53 % 97 + 1;
        for ($room = 20000; $room >= $weight; $room--) {
            $with = $best[$room - $weight] + $worth;
            if ($with > $best[$room]) $best[$room] = $with;
        }
    }
    echo $best[20000], "\n";
}
main();
