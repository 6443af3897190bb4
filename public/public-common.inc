; What the public scripts share. Parameters that a caller leaves out serve as local variables.

; Reads public.conf and then SCRIPT.conf from the home. Returns 1 if SCRIPT.conf exists.
define load_settings( script )
   ; An account may count its arrays from 1.
   base = not varexists( "arg", 0 )
   if not self = getenv( "ROUTE_PATH" )
      self = getenv( "SCRIPT_NAME" ) + "/" + encode( varget( "arg", base ) ) + "/" + script
   endif
   feed_address = 0
   read_settings( "public.conf" )
   return read_settings( script + ".conf" )

; A line is `key = value` or `key: value`. A key may be repeated, and its case does not matter.
define read_settings( file, f, line, key, n, written )
   if not f = open( file )
      if exists( file )
         logline( file, " cannot be read, and may name an access list, so nobody is let in" )
         has_unread_settings = 1
      endif
      return 0
   endif
   while (line = read( f )) != 0
      line = regexreplace( line, "\s+", " " )
      ; Text from a web page may hold a zero-width space, a word joiner or a byte order mark.
      line = replace( replace( replace( line, chr( 8203 ), "" ), chr( 8288 ), "" ), chr( 65279 ), "" )
      if line ~= "^ ?([A-Za-z][A-Za-z _-]*)[=:](.*)$"
         key = lower( strip( match( 1 ), " _-" ) )
         written = match( 2 )
         n = varset( "setting_count", key, varget( "setting_count", key ) + 1 )
         varset( "setting_file", key, file )
         varset( "setting_line", key, trim( line ) )
         varset( "settings_as_written", key, n, written )
         varset( "settings", key, n, setting_value( written ) )
      elif not line ~= "^ ?([#;]|$)"
         logline( file, ": this line is not `key = value`: ", line )
      endif
   endwhile
   return close( f )

; A value without its comment, and without quotes that enclose all of it. `file` and `line` are the caller's.
define setting_value( written, inside )
   if written ~= "^ ?[\"“”„](.*?)[\"“”]( ?#.*| ;.*| )?$" or written ~= "^ ?['‘’‚](.*?)['‘’]( #.*| )?$"
      inside = match( 1 )
      ; In "Tea" or "coffee", the first quote is closed before the end.
      if not inside ~= "^[^\"“”„]*[^\"“”„\\ ][\"“”][ ,;]|^[^'‘’]*[^'‘’ s]['’][ ,;].*['‘]"
         return replace( inside, "\\\"", "\"" )
      endif
   elif written ~= "^ ?[\"“„][^\"“”]*$"
      logline( file, ": a quote is not closed; is this line cut off? ", line )
   endif
   ; A `#` between quotes starts no comment.
   written ~= "^((?:\"[^\"]*\"|“[^”]*”|.)*?)( # .*)?$"
   return trim( match( 1 ) )

; The last value of a setting.
define setting( key, otherwise, value )
   value = varget( "settings", key, varget( "setting_count", key ) )
   if value == 0 or value == ""
      return otherwise
   endif
   return value

; The place of `value` among a repeated setting's values, in any letter case; 0 if it is not there.
define find_setting( key, value, n )
   while (n = n + 1) <= varget( "setting_count", key )
      if lower( varget( "settings", key, n ) ) == lower( value )
         return n
      endif
   endwhile

; Ends the run with an explanation, unless the account has switched the script on.
define require_settings( script, example )
   if load_settings( script )
      return
   endif
   status( 403 )
   begin_page( "Not set up yet" )
@echo
<p>This account has not switched <b>{script|html}</b> on.</p>
<p>If it is yours, create the file <code>{script|html}.conf</code> in your home, like this:</p>
<pre>{example|html}</pre>
@endecho
   end_page()

define is_welcome( list )
   list = setting( "access" )
   if list and not close( open( list ) )
      logline( "the `access` setting names ", list, ", which cannot be read, so nobody is let in" )
      return 0
   endif
   return not has_unread_settings and accepted( setting( "access", "access.conf" ) )

define require_welcome()
   if not is_welcome()
      status( 403 )
      begin_page( "Not allowed" )
      print( "<p>This page is closed to visitors from your address.</p>\n" )
      end_page()
   endif

define is_post()
   return getenv( "REQUEST_METHOD" ) == "POST"

; A form field without blanks at its ends.
define field( name, otherwise )
   if form( name ) != 0
      return regexreplace( form( name ), "^\s+|\s+$", "" )
   elif otherwise != 0
      return otherwise
   endif
   return ""

; Keeps the first of a request's problems, for show_problem().
define complain( message )
   if problem == 0
      problem = message
      status( 400 )
   endif

define show_problem()
   if problem != 0
      echo( "<p class=\"problem\" role=\"alert\">{problem|html}</p>\n" )
   endif

; Reads a number as people type it: 250,000 or $250 000 or 5,5 %. In an amount of money, a lone separator before
; three digits marks the thousands. Anything else is a complaint about `what`, and gives 0.
define typed_number( text, what, is_money, digits )
   digits = regexreplace( text, "^([A-Z]{3}|[A-Z]{0,2}[$€£¥₹])|([%$€£¥₹]|[A-Z]{3})$", "" )
   digits = regexreplace( regexreplace( digits, "^\s+|\s+$", "" ), "(\d)(\s|['’])(\d{3})", "$1$3" )
   digits = regexreplace( digits, "(\d)(\s|['’])(\d{3})", "$1$3" )
   if digits ~= "^\d*[.,]?\d+$" and not (is_money and digits ~= "^[1-9]\d{0,2}[.,]\d{3}$")
      return num( replace( digits, ",", "." ) )
   elif digits ~= "^\d{1,3}(,\d{2,3})*,\d{3}(\.\d+)?$"
      return num( strip( digits, "," ) )
   elif digits ~= "^\d{1,3}(\.\d{3})+(,\d+)?$"
      return num( replace( strip( digits, "." ), ",", "." ) )
   elif text == ""
      complain( "Please fill in " + what + "." )
   elif text ~= "^[^0-9]*-"
      complain( proper( left( what, 1 ) ) + mid( what, 2 ) + " cannot be negative." )
   else
      complain( "“" + left( text, 40 ) + "” is not a number; please check " + what + "." )
   endif

; The `header` and `footer` settings name templates in the home that replace these.
define begin_page( title, stylesheet )
   if show_template( "header" )
      return
   endif
@echo
<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title|html}</title>
@endecho
   if feed_address
      echo( "<link rel=\"alternate\" type=\"application/atom+xml\" href=\"{feed_address|html}\">\n" )
   endif
   if stylesheet = setting( "stylesheet" )
      echo( "<link rel=\"stylesheet\" href=\"{stylesheet|html}\">\n" )
   else
@echo
<style>
:root { color-scheme: light dark; }
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 42rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
label { display: block; margin: .75rem 0; }
input, select, textarea { display: block; font: inherit; width: 100%; box-sizing: border-box; padding: .4rem; }
input[type=radio] { display: inline; width: auto; }
button { font: inherit; padding: .4rem 1.2rem; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: right; padding: .25rem .5rem; border-bottom: 1px solid #8884; }
article { border-top: 1px solid #8884; margin-top: 1rem; }
img { max-width: 100%; }
.problem { border-left: 4px solid #c0392b; padding: .5rem 1rem; background: #c0392b22; }
</style>
@endecho
   endif
   echo( "<main>\n<h1>{title|html}</h1>\n" )

define show_template( template_key )
   if not setting( template_key )
      return 0
   elif includes( setting( template_key ) )
      return 1
   endif
   logline( "the `", template_key, "` setting names ", setting( template_key ), ", which cannot be read" )

; This ends the run.
define end_page()
   if not show_template( "footer" )
      print( "</main>\n" )
   endif
   exit
