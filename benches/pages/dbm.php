<?php
echo dba_fetch($_GET["key"], dba_popen("prices.db", "r", "lmdb")), "\n";
