// Puts a chosen photo into the form as base64 JPEG, scaled down to fit the limit on a request.
const LONGEST_SIDE = 640

for (const picker of document.querySelectorAll('input[data-photo]')) {
  picker.addEventListener('change', async () => {
    const field = document.getElementById(picker.dataset.photo)
    field.value = ''
    picker.setCustomValidity('')
    if (!picker.files.length) return
    try {
      const photo = await createImageBitmap(picker.files[0])
      const scale = Math.min(1, LONGEST_SIDE / Math.max(photo.width, photo.height))
      const canvas = document.createElement('canvas')
      canvas.width = photo.width * scale
      canvas.height = photo.height * scale
      canvas.getContext('2d').drawImage(photo, 0, 0, canvas.width, canvas.height)
      field.value = canvas.toDataURL('image/jpeg', 0.85).split(',')[1]
    } catch {
      picker.setCustomValidity(picker.dataset.unreadable)
      picker.reportValidity()
    }
  })
}
