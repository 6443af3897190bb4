; Checks a script's settings, once public-common.inc has read them. What is not understood goes to the log.

; `own` lists the script's keys, with a blank between each two.
define check_keys( own, n, key, file )
   n = varkeys( "setting_count", "setting_keys" )
   while (n = n - 1) >= 0
      key = varget( "setting_keys", base + n )
      file = varget( "setting_file", key )
      if file == "public.conf"
         ; Its keys may be for any of the scripts.
         if not is_among( key, "perpage maxkb start digits page to subject thanks question choice index max " + \
                               "amount rate years from perhour approve about author folder " + \
                               "thumbnailsize photosize order originals" )
            name_unknown_key( file, key )
         endif
      elif file != 0 and not is_among( key, own )
         name_unknown_key( file, key )
      endif
   endwhile

define is_among( key, keys )
   return " title stylesheet header footer access " + keys + " " $ " " + key + " "

define name_unknown_key( file, key )
   logline( file, ": there is no such setting: ", varget( "setting_line", key ) )

; A setting such as 2,000 or 2 000 or 20 entries. With `is_kb`, it may be given in bytes, KB, MB or GB.
define number_setting( key, otherwise, is_kb, text, number, unit )
   if not text = setting( key )
      return otherwise
   elif not text ~= "^([-+]?[.,]?\d(?:[\d.,'’ ]*\d)?(?:[eE]\+?\d+)?) ?([^\d;#]*)([;#].*)?$"
      return doubt_setting( key, "this is not a number", otherwise )
   endif
   unit = lower( trim( match( 2 ) ) )
   if (number = plain_number( match( 1 ) )) == ""
      return doubt_setting( key, "this is not a number", otherwise )
   elif is_kb and unit ~= "^([kmg])(i?b|o|bytes?|(ilo|ega|iga)bytes?)?$"
      return number * pow( 1024, pos( match( 1 ), "kmg" ) - 1 )
   elif is_kb and inlist( unit, "b", "byte", "bytes" )
      return number / 1024
   elif inlist( unit, "k", "thousand" )
      return number * 1000
   elif inlist( unit, "m", "million" )
      return number * 1000000
   elif not is_kb and number != floor( number )
      return doubt_setting( key, "this is not a whole number", floor( number ) )
   elif not unit ~= "^(entries|messages|digits|hits|results|visits|visitors)?( ?(per|a) page)?\.?$"
      return doubt_setting( key, "the words after the number are not understood", number )
   endif
   return number

; Gives "" for digits that are no number. A lone mark before three digits is for the thousands.
define plain_number( digits )
   if digits ~= "^[-+]?[1-9]\d{0,2}([.,'’ ]\d{2,3})*[.,'’ ]\d{3}$" and not (digits $ "," and digits $ ".")
      return num( regexreplace( digits, "[.,'’ ]", "" ) )
   elif digits ~= "^([-+]?(?:\d*|\d{1,3}(?:[.,'’ ]\d{3})+))(?:[.,](\d+))?([eE].*)?$"
      digits = "." + match( 2 ) + "0" + match( 3 )
      return num( regexreplace( match( 1 ), "[.,'’ ]", "" ) + digits )
   endif
   return ""

define doubt_setting( key, why, used )
   logline( varget( "setting_file", key ), ": ", why, ", so ", used, " is used: ", varget( "setting_line", key ) )
   return used
