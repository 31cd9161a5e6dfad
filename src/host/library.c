#include "host/library.h"

#include <dlfcn.h>
#include <string.h>

bool library_load(const char *file, const char *const *names, void *functions, struct error *err)
{
    void *library = dlopen(file, RTLD_LAZY | RTLD_LOCAL | RTLD_NODELETE);

    /* This becomes NULL as soon as the library or one of its functions is not found. */
    void *function = library;
    for (size_t i = 0; function && names[i]; i++) {
        function = dlsym(library, names[i]);
        memcpy((char *)functions + i * sizeof function, (const void *)&function, sizeof function);
    }

    if (!function)
        error_set(err, ELIBACC, "cannot load a library that this needs: %s", dlerror());
    if (library)
        dlclose(library);
    return function != NULL;
}
