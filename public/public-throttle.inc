; Keeps one visitor from flooding a script, and a script from overrunning the quota.
; It needs public-common.inc and public-settings.inc.

; Counts a message, or complains if the visitor has sent `per hour` of them already.
define is_within_limit( script, most )
   most = number_setting( "perhour", 25 )
   if most <= 0 or throttle( script + " from " + visitor_network(), most, 3600 )
      return 1
   endif
   complain( "Too many messages have come from your address. Please try again in an hour." )
   status( 429 )
   header( "Retry-After", 3600 )
   return 0

; Complains if a message of this length would not fit, since a full quota would end the run and lose the visitor's text.
define has_room_for( script, characters )
   if hasroom( 4 * characters + 32768 )
      return 1
   endif
   logline( script, ": a message was refused, since the disk quota is nearly used up" )
   complain( "This site has no room for your message. Please try again later." )
   status( 507 )
   return 0

; With IPv6 a visitor has a whole /64 to choose addresses from.
define visitor_network()
   if getenv( "REMOTE_ADDR" ) ~= "^([0-9a-fA-F]+(:[0-9a-fA-F]+){0,3}):"
      return match( 1 )
   endif
   return getenv( "REMOTE_ADDR" )
