<?php
function main(): void {
    $text = $copy = "";
    for ($n = 1; $n <= 300000; $n++) $text .= "item $n, ";
    for ($i = 0; $i < strlen($text); $i++) {
        $character = $text[$i];
        if ($character !== " ") $copy .= $character;
    }
    echo strlen($copy), " ", substr($copy, -11), "\n";
}
main();
