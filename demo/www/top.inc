<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="stylesheet" href="/~demo/style.css">
<header><a href="/cgi-bin/ms2/demo/index">ms2 demo</a></header>
