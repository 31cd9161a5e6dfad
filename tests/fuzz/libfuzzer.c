/* libFuzzer's entry. FUZZ_TARGET names the target. */
#include "fuzz.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct fuzz_target *target = fuzz_find(getenv("FUZZ_TARGET"));
    if (!target)
        abort();
    target->run(data, size);
    return 0;
}
