<?php
function main(): void {
    $inside = 0;
    for ($row = 0; $row < 500; $row++) {
        for ($column = 0; $column < 500; $column++) {
            $a = $column / 250.0 - 1.5;
            $b = $row / 250.0 - 1.0;
            $x = $y = 0.0;
            for ($turns = 0; $turns < 60 && $x * $x + $y * $y < 4.0; $turns++) {
                $next = $x * $x - $y * $y + $a;
                $y = 2.0 * $x * $y + $b;
                $x = $next;
            }
            if ($turns === 60) $inside++;
        }
    }
    echo $inside, "\n";
}
main();
