#include "reader/usb.h"

#include "reader/usb_library.h"

/* A block takes some 40 ms at the speed of these readers. */
enum { TRANSFER_MILLISECONDS = 2000, DRAIN_MILLISECONDS = 100 };

/* More than any reply, and a whole number of packets. */
enum { DRAIN_BYTES = 32768, MOST_DRAINS = 8 };

struct usb_link {
    struct libusb lib;
    libusb_context *context;
    libusb_device_handle *handle;
    struct libusb_config_descriptor *configuration;
    const struct libusb_interface_descriptor *interface; /* within the configuration */
    bool is_claimed;
    bool has_displaced_driver;
};

static bool fail_transfer(const struct usb_link *link, int result, struct error *err)
{
    switch (result) {
    case LIBUSB_ERROR_NO_DEVICE:
        return fail(err, ENODEV, "the reader was unplugged");
    case LIBUSB_ERROR_NO_MEM:
        return fail(err, ENOMEM, "out of memory");
    case LIBUSB_ERROR_TIMEOUT:
        return fail(err, EIO, "no reply came in time");
    case LIBUSB_ERROR_PIPE:
        return fail(err, EIO, "the transfer stalled");
    case LIBUSB_ERROR_OVERFLOW:
        return fail(err, EIO, "a reply was too long");
    default:
        return fail(err, EIO, "the transfer failed: %s", link->lib.libusb_strerror(result));
    }
}

static bool fail_setup(const struct usb_link *link, int result, struct error *err)
{
    switch (result) {
    case LIBUSB_ERROR_NO_DEVICE:
        return fail_transfer(link, result, err);
    case LIBUSB_ERROR_ACCESS:
        return fail(err, EACCES, "no permission to open the reader; run this with sudo");
    case LIBUSB_ERROR_BUSY:
        return fail(err, EBUSY, "another program is using the reader");
    default:
        return fail(err, ENXIO, "cannot open the reader: %s", link->lib.libusb_strerror(result));
    }
}

/* Another device may have got the reader's address since it was listed. */
static bool is_the_reader(const struct libusb *lib, libusb_device *device,
                          const struct attached_reader *reader)
{
    struct libusb_device_descriptor descriptor;
    return lib->libusb_get_bus_number(device) == reader->bus &&
           lib->libusb_get_device_address(device) == reader->address &&
           lib->libusb_get_device_descriptor(device, &descriptor) == 0 &&
           descriptor.idVendor == reader->model->vendor &&
           descriptor.idProduct == reader->model->product;
}

/* Returns libusb's result. */
static int open_device(struct usb_link *link, const struct attached_reader *reader)
{
    const struct libusb *lib = &link->lib;
    libusb_device **devices;
    ssize_t count = lib->libusb_get_device_list(link->context, &devices);
    if (count < 0)
        return (int)count;

    libusb_device *found = NULL;
    for (ssize_t i = 0; i < count; i++)
        if (is_the_reader(lib, devices[i], reader))
            found = devices[i];

    int result = found ? lib->libusb_open(found, &link->handle) : LIBUSB_ERROR_NO_DEVICE;
    if (result == 0)
        result = lib->libusb_get_active_config_descriptor(found, &link->configuration);
    lib->libusb_free_device_list(devices, 1);
    return result;
}

bool usb_open(struct usb_link **opened, const struct attached_reader *reader, struct error *err)
{
    static const char *const names[] = {USB_FUNCTIONS(LIBRARY_NAME) NULL};
    struct usb_link *link = allocate(1, sizeof *link, err);
    *opened = link;
    if (!link || !library_load(LIBUSB_SONAME, names, &link->lib, err))
        return false;

    int result = link->lib.libusb_init(&link->context);
    if (result == 0)
        result = open_device(link, reader);
    if (result != 0)
        return fail_setup(link, result, err);

    if (!link->configuration->bNumInterfaces || !link->configuration->interface->num_altsetting)
        return fail(err, ENXIO, "the reader has no interface");
    link->interface = link->configuration->interface->altsetting;
    return true;
}

bool usb_claim(struct usb_link *link, struct error *err)
{
    int number = link->interface->bInterfaceNumber;
    int result = link->lib.libusb_detach_kernel_driver(link->handle, number);
    link->has_displaced_driver = result == 0;
    if (result == 0 || result == LIBUSB_ERROR_NOT_FOUND)
        result = link->lib.libusb_claim_interface(link->handle, number);
    link->is_claimed = result == 0;
    return link->is_claimed || fail_setup(link, result, err);
}

/* A reader that had no driver is left so, since its owner may have seen to that. */
static bool hand_back(struct usb_link *link)
{
    if (link->is_claimed)
        link->lib.libusb_release_interface(link->handle, link->interface->bInterfaceNumber);
    if (!link->has_displaced_driver)
        return true;
    int result =
        link->lib.libusb_attach_kernel_driver(link->handle, link->interface->bInterfaceNumber);
    return result == 0 || result == LIBUSB_ERROR_NO_DEVICE;
}

bool usb_close(struct usb_link *link)
{
    if (!link)
        return true;

    bool is_back = hand_back(link);
    if (link->configuration)
        link->lib.libusb_free_config_descriptor(link->configuration);
    if (link->handle)
        link->lib.libusb_close(link->handle);
    if (link->context)
        link->lib.libusb_exit(link->context);
    free(link);
    return is_back;
}

/* The first bulk endpoint whose address has the bits of WANTED where MASK has any, or 0. */
static uint8_t find_bulk_endpoint(const struct usb_link *link, uint8_t mask, uint8_t wanted)
{
    for (size_t i = 0; i < link->interface->bNumEndpoints; i++) {
        const struct libusb_endpoint_descriptor *endpoint = &link->interface->endpoint[i];
        unsigned type = endpoint->bmAttributes & LIBUSB_TRANSFER_TYPE_MASK;
        if (type == LIBUSB_TRANSFER_TYPE_BULK && (endpoint->bEndpointAddress & mask) == wanted)
            return endpoint->bEndpointAddress;
    }
    return 0;
}

bool usb_has_bulk_endpoint(const struct usb_link *link, uint8_t endpoint)
{
    return find_bulk_endpoint(link, UINT8_MAX, endpoint);
}

uint8_t usb_first_bulk_input(const struct usb_link *link)
{
    return find_bulk_endpoint(link, LIBUSB_ENDPOINT_DIR_MASK, LIBUSB_ENDPOINT_IN);
}

static bool check_length(int moved, size_t size, struct error *err)
{
    return (size_t)moved == size ||
           fail(err, EIO, "a transfer ended after %d of its %zu bytes", moved, size);
}

bool usb_control(struct usb_link *link, struct usb_request request, void *data, size_t size,
                 struct error *err)
{
    int result = link->lib.libusb_control_transfer(link->handle, request.type, request.request, 0,
                                                   request.index, data, (uint16_t)size,
                                                   TRANSFER_MILLISECONDS);
    return result < 0 ? fail_transfer(link, result, err) : check_length(result, size, err);
}

bool usb_bulk(struct usb_link *link, uint8_t endpoint, void *data, size_t size, struct error *err)
{
    int moved = 0;
    int result = link->lib.libusb_bulk_transfer(link->handle, endpoint, data, (int)size, &moved,
                                                TRANSFER_MILLISECONDS);
    return result < 0 ? fail_transfer(link, result, err) : check_length(moved, size, err);
}

bool usb_clear_stall(struct usb_link *link, uint8_t endpoint, struct error *err)
{
    int result = link->lib.libusb_clear_halt(link->handle, endpoint);
    return result == 0 || fail_transfer(link, result, err);
}

bool usb_drain(struct usb_link *link, uint8_t endpoint, struct error *err)
{
    uint8_t rest[DRAIN_BYTES];
    for (int round = 0; round < MOST_DRAINS; round++) {
        int moved = 0;
        int result = link->lib.libusb_bulk_transfer(link->handle, endpoint, rest, sizeof rest,
                                                    &moved, DRAIN_MILLISECONDS);
        if (result == LIBUSB_ERROR_TIMEOUT && !moved)
            return true;
        if (result != 0 && result != LIBUSB_ERROR_TIMEOUT)
            return fail_transfer(link, result, err);
    }
    return fail(err, EIO, "the reader keeps sending what was not asked for");
}
