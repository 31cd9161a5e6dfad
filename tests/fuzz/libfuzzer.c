/* libFuzzer's entry. FUZZ_TARGET names the target. */
#include "fuzz.h"

#include <sched.h>
#include <stdlib.h>

int LLVMFuzzerInitialize(const int *count, char ***words);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* On one core ssmfs starts no threads, which under ASan cost more than most runs. */
int LLVMFuzzerInitialize(const int *count, char ***words)
{
    cpu_set_t cores;
    (void)count, (void)words;
    CPU_ZERO(&cores);
    CPU_SET((size_t)sched_getcpu(), &cores);
    return sched_setaffinity(0, sizeof cores, &cores);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct fuzz_target *target = fuzz_find(getenv("FUZZ_TARGET"));
    if (!target)
        abort();
    target->run(data, size);
    return 0;
}
