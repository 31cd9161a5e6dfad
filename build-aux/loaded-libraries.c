/* A program that links the libraries which ssmfs only loads, so that a packaging tool can work
 * out the dependencies on them. It is neither run nor installed. */
#include "host/libarchive.h"
#include "reader/usb_library.h"

#include <blkid.h>
#include <libewf.h>

typedef void any_function(void);

#define ADDRESS(name) (any_function *)(name),

/* The functions that are named decide the oldest version of each library that will do. */
any_function *const loaded_functions[] = {ARCHIVE_FUNCTIONS(ADDRESS) ADDRESS(blkid_do_safeprobe)
                                              ADDRESS(libewf_handle_open) USB_FUNCTIONS(ADDRESS)};

int main(void)
{
    return 0;
}
