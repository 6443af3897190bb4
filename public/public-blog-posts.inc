; Reads the blog's posts from its FOLDER.

; Fills the array `newest` with the files of the published posts, newest first, and returns their number.
define find_posts( d, file )
   if not d = opendir( FOLDER )
      logline( "blog: there is no folder ", FOLDER, " to take posts from" )
   endif
   while file = readdir( d )
      if not is_post_file( file ) or not read_post( file )
         continue
      endif
      varset( "namesakes", name_of( file ), varget( "namesakes", name_of( file ) ) + 1 )
      varset( "ranks", file, time( "%F %T ", posted ) + file )
   endwhile
   return varorder( "ranks", "newest", "r" )

define is_post_file( file )
   return file ~= POST_ENDING and not file ~= "^[._]|^~\$"

define name_of( file )
   return regexreplace( file, POST_ENDING, "" )

; Its name, or its file's whole name if one of the blog's pages or another post has that address.
define path_of( file, name )
   name = name_of( file )
   if inlist( name, "archive", "feed", "feed.xml", "atom.xml" ) or varget( "namesakes", name ) > 1 and not file >> ".md"
      return file
   endif
   return name

; Sets `post_title`, `posted`, `day`, `address` and, if it is wanted, `body`. Returns 1 if the post is published.
define read_post( file, wants_body, f, line, date, is_draft )
   if not f = open( FOLDER + "/" + file )
      return 0
   endif
   post_title = body = ""
   line = next_text()
   if line ~= "^(---|\+\+\+)\s*$"
      if not read_front_matter()
         logline( FOLDER, "/", file, " is not shown, since the --- or +++ on its first line is never closed" )
         is_draft = 1
      endif
      line = next_text()
   endif
   if line
      read_heading()
   endif
   while wants_body and (line = read( f ))
      body = body + with_line_end( line )
   endwhile
   close( f )

   if post_title == ""
      post_title = replace( regexreplace( name_of( file ), "^\d{4}-\d\d?-\d\d?[-_ ]+", "" ), "-", " " )
      post_title = upper( left( post_title, 1 ) ) + mid( post_title, 2 )
   endif
   posted = date_of_post()
   day = time( "%e %B %Y", posted )
   address = home + "/" + replace( encode( path_of( file ) ), "+", "%20" )
   return not is_draft and posted <= gettime()

; The next line of the caller's `f` that is not blank.
define next_text( text )
   loop
      text = read( f )
   until not text or trim( text ) != ""
   return text

; A longer line than 10,000 characters is read in pieces.
define with_line_end( text )
   return text + repeat( "\n", len( text ) < 10000 )

; Reads `key: value` lines into the variables of read_post(). Returns 0 if their end is missing.
define read_front_matter( key, value )
   while line = read( f )
      if line ~= "^(---|\.\.\.|\+\+\+)\s*$"
         return 1
      elif line ~= "^(?i)(title|date|draft|published)\s*[:=](.*)$"
         key = lower( match( 1 ) )
         value = setting_value( regexreplace( match( 2 ), "\s+", " " ) )
         if key == "title"
            post_title = value
         elif key == "date"
            date = value
         elif inlist( lower( value ), "false", "no", "off", "0" )
            is_draft = is_draft or key == "published"
         else
            is_draft = is_draft or key == "draft"
         endif
      endif
   endwhile

; A heading at the top, which starts with the caller's `line`, is the title. Anything else begins the body.
define read_heading( second, heading )
   body = with_line_end( line )
   if line ~= "^ {0,3}#\s+(.*?)(\s+#+)?\s*$"
      heading = match( 1 )
   elif second = read( f )
      body = body + with_line_end( second )
      if second ~= "^ {0,3}=+\s*$"
         heading = trim( line )
      endif
   endif
   if heading and inlist( post_title, "", heading = plain_text( heading ) )
      post_title = heading
      body = ""
   endif

; Without Markdown's marks.
define plain_text( text )
   if not text ~= "[*_`\[\\&~]"
      return text
   endif
   text = replace( replace( striphtml( markdown( "# " + text ) ), "&lt;", "<" ), "&gt;", ">" )
   return trim( replace( replace( strip( text, "\n" ), "&quot;", "\"" ), "&amp;", "&" ) )

; From the caller's `date`, or else the start of its `file`'s name, or else the file's last change.
define date_of_post( moment )
   if date and date != ""
      if moment = parsed_date( date )
         return moment
      endif
      ; It may be a day that has yet to come.
      logline( FOLDER, "/", file, " is not shown until its date is written as YYYY-MM-DD or YYYY-MM-DD HH:MM: ", date )
      is_draft = 1
   endif
   if file ~= "^(\d{4}-\d\d?-\d\d?)" and (moment = parsed_date( match( 1 ) ))
      return moment
   endif
   ; The clock of the computer that uploaded it may be ahead.
   return min( gettime(), parsed_date( filetime( FOLDER + "/" + file ) ) )

define parsed_date( text, year, month, date, hour, minute, second, zone )
   if not text ~= "^(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]+([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)[.\d]*)?)? ?(.*)$"
      return 0
   endif
   year = num( match( 1 ) )
   month = num( match( 2 ) )
   date = num( match( 3 ) )
   hour = num( match( 4 ) )
   minute = num( match( 5 ) )
   second = num( match( 6 ) )
   zone = regexreplace( regexreplace( match( 7 ), "^(Z|UTC|GMT)$", "+0000" ), "^([-+]\d\d):?(\d\d)$", "$1:$2" )
   if year < 1000 or year > 9998 or not checkdate( year, month, date )
      return 0
   elif zone == ""
      return maketime( year, month, date, hour, minute, second )
   elif zone ~= "^[-+](0\d|1[0-4]):[0-5]\d$"
      return timesub( sprintf( "%04d-%02d-%02dT%02d:%02d:%02d%s", year, month, date, hour, minute, second, zone ), 0 )
   endif
