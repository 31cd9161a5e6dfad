/* Runs kept inputs without libFuzzer. Each is compressed, and its name starts with its target's. */
#include "fuzz.h"

#include "base/text.h"

#include <zlib.h>

int main(int count, char **paths)
{
    enum { LARGEST = 1 << 20 };
    for (int i = 1; i < count; i++) {
        const struct fuzz_target *target = fuzz_find(base_name(paths[i]));
        AUTO_FREE uint8_t *data = malloc(LARGEST);
        gzFile file = gzopen(paths[i], "rb");
        int size = file && data ? gzread(file, data, LARGEST) : -1;
        gzclose(file);
        if (!target || size < 0)
            return EXIT_FAILURE;
        puts(paths[i]);
        target->run(data, (size_t)size);
    }
    return count > 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
