; The frame of every demo page.

define begin_page( title )
@echo
<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title|html} · ms2 demo</title>
<link rel="stylesheet" href="/~demo/style.css">
<header><a href="/cgi-bin/ms2/demo/index">ms2 demo</a></header>
<main>
<h1>{title|html}</h1>
@endecho

; Shows the program's own source, and ends the run.
define end_page( name, f, line )
   name = varget( "arg", 1 )
   echo( "<details>\n<summary>See ms2/{name|html}.ms2</summary>\n<pre>" )
   f = open( "ms2/" + name + ".ms2" )
   while (line = read( f )) != 0
      echo( "{line|html}\n" )
   endwhile
   print( "</pre>\n</details>\n</main>\n" )
   exit

; After a POST, this keeps a reload from repeating it.
define reload()
   status( 303 )
   redirect( "/cgi-bin/ms2/demo/" + varget( "arg", 1 ) )
   exit

define is_post()
   return getenv( "REQUEST_METHOD" ) == "POST"
