<?php
const SIZE = 12;
final class Board {
    private array $file, $rising, $falling;
    function __construct() {
        $this->file = $this->rising = $this->falling = array_fill(0, 2 * SIZE + 1, false);
    }
    function place(int $row): int {
        if ($row > SIZE) return 1;
        $ways = 0;
        for ($column = 1; $column <= SIZE; $column++) {
            if (!($this->file[$column] || $this->rising[$row + $column] || $this->falling[$row - $column + SIZE])) {
                $this->mark($row, $column, true);
                $ways += $this->place($row + 1);
                $this->mark($row, $column, false);
            }
        }
        return $ways;
    }
    private function mark(int $row, int $column, bool $taken): void {
        $this->file[$column] = $this->rising[$row + $column] = $this->falling[$row - $column + SIZE] = $taken;
    }
}
echo (new Board)->place(1), "\n";
