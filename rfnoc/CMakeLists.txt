# UHD's out-of-tree layout: rfnoc_image_builder takes the installed folder as -I.
install(
    DIRECTORY blocks fpga icores
    DESTINATION share/uhd/rfnoc/hierstitch
    OPTIONAL)
