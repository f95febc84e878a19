import { baseImageSettings, type ImageSetting, type ImageSettings } from "~/base/settings/images";

/** A base image as a recipe refers to it. The administrator's settings give the actual image name. */
export interface BaseImage {
  setting: ImageSetting;
  version?: string;
}

export function imageName({ setting, version = "" }: BaseImage, images: ImageSettings): string {
  return images[setting].replaceAll("{version}", version);
}

/** Whether the administrator's settings name this image, at any version. */
export function isAdministratorsImage(name: string, images: ImageSettings): boolean {
  return (Object.keys(baseImageSettings) as ImageSetting[]).some((setting) => {
    const start = images[setting].indexOf("{version}");
    const version = /^\d+(\.\d+){0,2}/.exec(name.slice(start))?.[0];
    return name === imageName({ setting, version }, images);
  });
}
