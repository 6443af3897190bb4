<?php
function add($a, $b) { return ($a + $b + 1) % 1000003; }
function main() {
    $paths = [];
    for ($round = 1; $round <= 20; $round++)
        for ($row = 1; $row <= 300; $row++)
            for ($column = 1; $column <= 300; $column++)
                $paths[$row][$column] = add($paths[$row - 1][$column] ?? 0, $paths[$row][$column - 1] ?? 0);
    echo $paths[300][300], "\n";
}
main();
